"""Notes on graphql-core, served as laxly as any real server does: a mutation
runs on a GET, from a form or in a batch, and the query wins over the body."""

import json
import sys
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qsl, urlsplit

from graphql import (GraphQLArgument, GraphQLField, GraphQLList, GraphQLObjectType,
                     GraphQLSchema, GraphQLString, graphql)

keys = {"example-key-1": "ada", "example-key-2": "grace"}
notes = []


def add_note(_, info, text):
    notes.append(f"{info.context}: {text}")
    return notes[-1]


def create_key(_, info):
    keys["new-key"] = info.context
    return "new-key"


schema = GraphQLSchema(
    query=GraphQLObjectType("Query", {
        "notes": GraphQLField(GraphQLList(GraphQLString), resolver=lambda *_: notes),
        "apiKeys": GraphQLField(GraphQLList(GraphQLString),
                                resolver=lambda _, info: [k for k in keys if keys[k] == info.context]),
    }),
    mutation=GraphQLObjectType("Mutation", {
        "addNote": GraphQLField(GraphQLString, {"text": GraphQLArgument(GraphQLString)}, add_note),
        "createApiKey": GraphQLField(GraphQLString, resolver=create_key),
    }),
)


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
        user = keys.get(self.headers.get("Authorization", "").removeprefix("Bearer "))
        if not user:
            return self.send_error(401)
        sent = json.loads(body) if "json" in self.headers.get_content_type() else dict(parse_qsl(body))
        answer = [self.run(user, one) for one in sent] if isinstance(sent, list) else self.run(user, sent)
        self.send_response(200)
        self.send_header("Content-Type", "application/json")
        self.send_header("Set-Cookie", f"session={user}")
        self.end_headers()
        self.wfile.write(json.dumps(answer).encode())

    do_GET = do_POST

    def run(self, user, request):
        request.update(parse_qsl(urlsplit(self.path).query))
        return graphql(schema, request["query"], context_value=user, variable_values=request.get("variables"),
                       operation_name=request.get("operationName")).to_dict()


host, port = sys.argv[1].split(":")
HTTPServer((host, int(port)), Handler).serve_forever()
