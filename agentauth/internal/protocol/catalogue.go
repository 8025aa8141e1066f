package protocol

// Catalogue lists the API's operations, on a site that has their description.
const Catalogue = "/agent/api"
