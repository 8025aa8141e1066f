openapi: 3.0.3
info: {title: Split}
paths:
  $ref: paths/index.yaml
components:
  schemas:
    $ref: schemas/index.yaml
