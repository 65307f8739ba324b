// A request as code to paste elsewhere. The key itself is never written into it.

import { pretty } from "./json.js";

const PYTHON_WORDS = { true: "True", false: "False", null: "None" };
const server = () => new URL(".", location).href.replace(/\/$/, "");

export const LANGUAGES = { curl: "curl", python: "Python" };

export const SNIPPETS = {
  curl: (request, hasKey) =>
    [
      `curl -sS '${server().replaceAll("'", "%27")}/v1/jobs' \\`,
      ...(hasKey ? ['  -H "Authorization: Bearer $JUMPCHAIN_API_KEY" \\'] : []),
      "  -H 'Content-Type: application/json' -H 'Prefer: wait=60' \\",
      "  --data-binary @- <<'END'",
      pretty(request),
      "END",
      "",
    ].join("\n"),

  python: (request, hasKey) =>
    [
      "from jumpchain.client import Client",
      "",
      `request = ${pretty(request, PYTHON_WORDS, "    ")}`,
      "",
      `client = Client(${JSON.stringify(server())})${hasKey ? "  # reads the key from JUMPCHAIN_API_KEY" : ""}`,
      "result = client.run(request)",
      "print(result.to_frame())",
      "",
    ].join("\n"),
};
