"""A client generated from the schema, with default settings, type-checks and posts one job of each kind."""

import json
import shutil
import subprocess

import pytest

from jumpchain.schemas.examples import catalogue, example
from jumpchain.schemas.requests import KINDS

PACKAGES = ["openapi-typescript@7", "openapi-fetch@0", "typescript@5"]
PROGRAM = """
import createClient from "openapi-fetch";
import type { paths } from "./schema.js";

type Body = paths["/v1/jobs"]["post"]["requestBody"]["content"]["application/json"];
const api = createClient<paths>({ baseUrl: URL_OF_SERVER });
export const examples: Body[] = EXAMPLES;
const bodies: Body[] = [...FIRST_OF_EACH_KIND, { kind: "ode", model: "X = 100; k, X --> 0", set: { k: 1 }, t_end: 1 }];
// @ts-expect-error: a job needs its kind
export const kindless: Body = { expression: "1" };
// @ts-expect-error: this field belongs to another kind
export const mixed: Body = { kind: "monte_carlo", expression: "1", t_end: 1 };

for (const body of bodies) {
  const { data: job, error } = await api.POST("/v1/jobs", { body });
  if (!job) throw new Error(error.detail);
  const path = { id: job.id };
  if (body === bodies.at(-1)) {
    await api.GET("/v1/jobs/{id}", { params: { path, header: { prefer: ["wait=60"] } } });
    const { data } = await api.GET("/v1/jobs/{id}/result", { params: { path, query: { partial: true } } });
    if (typeof data === "object" && data.kind === "ode") console.log(data.values.X.at(-1), data.partial ?? false);
  } else {
    console.log(job.kind);
  }
  await api.DELETE("/v1/jobs/{id}", { params: { path } });
}
"""


@pytest.mark.conformance
@pytest.mark.skipif(not shutil.which("npm"), reason="it takes Node.js and npm")
def test_a_generated_client_compiles_and_posts_every_kind(server, tmp_path):
    def run(*command):
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600)
        assert done.returncode == 0, done.stdout[:4000] + done.stderr
        return done.stdout

    examples = [example(entry["name"]) for entry in catalogue()]
    firsts = [next(body for body in examples if body["kind"] == kind) for kind in KINDS]
    program = PROGRAM.replace("URL_OF_SERVER", json.dumps(server.url)).replace(
        "EXAMPLES", json.dumps(examples, indent=1)
    )
    (tmp_path / "post.ts").write_text(program.replace("...FIRST_OF_EACH_KIND", json.dumps(firsts, indent=1)[1:-1]))
    (tmp_path / "package.json").write_text('{"type": "module", "private": true}')
    (tmp_path / "openapi.json").write_bytes(server.http.get("/openapi.json").content)
    run("npm", "install", "--no-audit", "--no-fund", "--ignore-scripts", *PACKAGES)
    run("node_modules/.bin/openapi-typescript", "openapi.json", "-o", "schema.ts")
    run("node_modules/.bin/tsc", "--strict", "--target", "es2022", "--module", "nodenext", "post.ts")
    *kinds, last = run("node", "post.js").splitlines()
    assert kinds == list(KINDS)
    assert float(last.split()[0]) == pytest.approx(36.78794, abs=1e-4) and last.endswith("false")
