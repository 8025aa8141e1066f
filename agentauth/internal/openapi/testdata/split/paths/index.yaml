/folders:
  $ref: ./folders.yaml
