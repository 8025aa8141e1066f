Folder: {$ref: folder.yaml}
