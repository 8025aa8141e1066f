package adminapi

// Message is the rest of a request to explain. It may hold a token, so it goes in
// the body of a POST: Caddy logs the admin API's URLs.
type Message struct {
	// Headers are written as "Name: value".
	Headers []string `json:"headers,omitempty"`
	// Data is the body, in base64.
	Data []byte `json:"data,omitempty"`
}

// MaxData is the size of the largest body that can be explained.
const MaxData = 8 << 20

// Explanation is what the edge would do with a request.
type Explanation struct {
	// Rewritten is the URL, if the server changes it before the rules.
	Rewritten string `json:"rewritten,omitempty"`
	Rule      string `json:"rule"`
	// Verdict is an outcome of the requests_total metric.
	Verdict string `json:"verdict"`
	// Status is set when the gateway would answer in the upstream's place.
	Status int    `json:"status,omitempty"`
	Reason string `json:"reason"`
	// Headers is what the upstream would get, with secrets masked.
	Headers map[string]string `json:"headers,omitempty"`
}
