# As much of Alertmanager's API as the test needs.
swagger: "2.0"
info: {title: Alertmanager}
basePath: /api/v2/
consumes: [application/json]
paths:
  /alerts:
    get: {description: Lists the alerts that fire}
    post: {description: Reports alerts}
  /silences:
    get:
      description: Lists the silences
      parameters:
        - {name: filter, in: query, type: array, items: {type: string}, collectionFormat: multi}
    post:
      description: Mutes alerts for a while
      parameters:
        - {name: silence, in: body, schema: {$ref: "#/definitions/silence"}}
  /silence/{silenceID}:
    parameters:
      - {name: silenceID, in: path, type: string, format: uuid}
    delete: {description: Ends a silence}
definitions:
  silence:
    required: [matchers, startsAt, endsAt, createdBy, comment]
    properties:
      matchers:
        type: array
        items:
          required: [name, value, isRegex]
          properties: {name: {type: string}, value: {type: string}, isRegex: {type: boolean}}
      startsAt: {type: string, format: date-time}
      endsAt: {type: string, format: date-time}
      createdBy: {type: string}
      comment: {type: string}
