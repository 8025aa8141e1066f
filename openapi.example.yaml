# Describes the stand-in API of Caddyfile.example, which answers every request
# with the headers that it received.
openapi: 3.0.3
info:
  title: Example API
  version: "1"
  description: A stand-in that stores nothing. Each answer shows whom the gateway says the request is from.
paths:
  /notes:
    get:
      summary: List notes
      parameters:
        - name: search
          in: query
          description: Words that a note must hold
          schema: {type: string}
      responses:
        "200": {description: The request as it arrived}
    post:
      summary: Create a note
      requestBody:
        content:
          application/json:
            schema:
              type: object
              required: [text]
              properties:
                text: {type: string, example: Buy milk}
      responses:
        "200": {description: The request as it arrived}
  /notes/{id}:
    delete:
      summary: Delete a note
      parameters:
        - {name: id, in: path, required: true, schema: {type: integer}}
      responses:
        "200": {description: The request as it arrived}
