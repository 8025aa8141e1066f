swagger: "2.0"
info: {title: Notes, version: 1.0}
basePath: /api/v2/
paths:
  /notes:
    get:
      summary: List the café's notes
      parameters:
        - {name: tag, in: query, type: array, items: {type: string}}
        - {name: id, in: query, type: array, items: {type: integer}, collectionFormat: multi}
      responses:
        200: {description: ok, schema: {type: array, items: {$ref: "#/definitions/Note"}}}
    post:
      parameters:
        - {name: note, in: body, schema: {$ref: "#/definitions/Note"}}
  /notes/{id}.{format}:
    parameters:
      - $ref: "#/parameters/id"
      - {name: format, in: path, type: string, enum: [json, xml]}
    put:
      consumes: [application/x-www-form-urlencoded]
      parameters:
        - {name: text, in: formData, type: string, required: true}
parameters:
  id: {name: id, in: path, type: integer}
definitions:
  Note:
    type: object
    required: [text]
    properties:
      text: {type: string}
      parent: {$ref: "#/definitions/Note"}
