openapi: 3.0.3
info: {title: Notes, description: Short texts.}
servers: [{url: "https://notes.example/api"}]
paths:
  /notes:
    get:
      summary: List notes
    post:
      summary: Write a note
      requestBody:
        content:
          application/json:
            schema:
              properties:
                text: {type: string, required: true}
                author: {$ref: "#/components/schemas/Gone"}
  /notes/{id}:
    delete:
      summary: Delete a note
  /admin/keys:
    get:
      summary: List keys
  /health:
    get:
      summary: Check health
  /office:
    get:
      summary: Open the door
  /staff:
    get:
      summary: List the staff
      parameters:
        - {name: filter, in: query, style: deepObject, schema: {type: object}}
        - {name: X-Tenant, in: header, required: true}
  /graphql:
    post:
      summary: Run a query
