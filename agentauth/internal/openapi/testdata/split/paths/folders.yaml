x-shared: &shared
  tags: [folders]
  summary: Replaced below
post:
  <<: *shared
  summary: Add a folder
  requestBody:
    content:
      application/json:
        schema: {$ref: "../openapi.yaml#/components/schemas/Folder"}
