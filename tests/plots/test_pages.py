"""The files of the workbench and the API browser, as served."""

import re

import pytest


@pytest.mark.parametrize("page", ["/", "/docs"])
def test_a_page_and_all_it_names_come_from_this_server(server, page):
    answer = server.http.get(page)
    policy = answer.headers["Content-Security-Policy"]
    assert "default-src 'none'" in policy and not re.search(r"unsafe|https?:|\*", policy)
    for address in re.findall(r'(?:src|href)="([^"]+)"', answer.text):
        assert "//" not in address
        assert server.http.get(f"/{address}").status_code == 200


def test_the_chart_library_is_compressed_and_cached(server):
    answer = server.http.get("/static/lib/plotly.js")
    assert b"plotly.js v" in answer.content[:100]
    assert answer.num_bytes_downloaded < len(answer.content) / 2
    assert (
        server.http.get("/static/lib/plotly.js", headers={"If-None-Match": answer.headers["ETag"]}).status_code == 304
    )


@pytest.mark.parametrize("name", ["missing.js", "..%2Fworkbench.py", "lib/..%2F..%2Fapp.py", "views"])
def test_nothing_else_is_served(server, name):
    answer = server.http.get(f"/static/{name}")
    assert (answer.status_code, answer.headers["Content-Type"]) == (404, "application/problem+json")
