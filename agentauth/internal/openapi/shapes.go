package openapi

// shape is what a member must look like.
type shape int

const (
	aText shape = iota + 1
	aFlag
	aNumber
	someData // any JSON, in which $ref means nothing
	aDocument
	anInfo
	aServer
	aVariable
	aTag
	aPathItem
	anOperation
	aParameter
	aBody
	aMediaType
	aSchema

	texts
	dataList
	servers
	tags
	parameters
	schemaList

	variables
	paths
	responses
	mediaTypes
	properties
)

// membersOf lists what the table is made from, in Swagger and OpenAPI 3 alike.
// All else is left unread, and so cannot be wrong.
var membersOf = map[shape]map[string]shape{
	aDocument: {"info": anInfo, "servers": servers, "basePath": aText, "consumes": texts, "produces": texts, "tags": tags, "paths": paths},
	anInfo:    {"title": aText, "description": aText},
	aServer:   {"url": aText, "variables": variables},
	aVariable: {"default": aText},
	aTag:      {"name": aText, "description": aText},
	aPathItem: {
		"get": anOperation, "head": anOperation, "options": anOperation, "post": anOperation, "put": anOperation,
		"patch": anOperation, "delete": anOperation, "parameters": parameters, "servers": servers,
	},
	anOperation: {
		"operationId": aText, "summary": aText, "description": aText, "tags": texts, "deprecated": aFlag,
		"parameters": parameters, "requestBody": aBody, "responses": responses, "consumes": texts, "produces": texts, "servers": servers,
	},
	aParameter: {
		"name": aText, "in": aText, "description": aText, "required": aFlag, "style": aText, "explode": aFlag,
		"schema": aSchema, "content": mediaTypes, "type": texts, "format": aText, "items": aSchema, "enum": dataList,
		"default": someData, "minimum": aNumber, "maximum": aNumber, "collectionFormat": aText,
	},
	aBody:      {"description": aText, "content": mediaTypes, "schema": aSchema},
	aMediaType: {"schema": aSchema},
	aSchema: {
		"type": texts, "format": aText, "description": aText, "enum": dataList, "const": someData, "default": someData,
		"example": someData, "minimum": aNumber, "maximum": aNumber, "readOnly": aFlag, "writeOnly": aFlag,
		"required": texts, "properties": properties, "additionalProperties": aSchema, "items": aSchema,
		"allOf": schemaList, "oneOf": schemaList, "anyOf": schemaList,
	},
}

// itemsOf gives the shape of a list's items.
var itemsOf = map[shape]shape{
	texts: aText, dataList: someData, servers: aServer, tags: aTag, parameters: aParameter, schemaList: aSchema,
}

// valuesOf gives the shape of the members of a mapping with free names.
var valuesOf = map[shape]shape{
	variables: aVariable, paths: aPathItem, responses: aBody, mediaTypes: aMediaType, properties: aSchema, someData: someData,
}
