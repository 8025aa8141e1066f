package adminapi

// Explanation is what the edge would do with a request.
type Explanation struct {
	Rule string `json:"rule"`
	// Verdict is an outcome of the requests_total metric.
	Verdict string `json:"verdict"`
	// Status is set when the gateway would answer in the upstream's place.
	Status int    `json:"status,omitempty"`
	Reason string `json:"reason"`
	// Headers is what the upstream would get, with secrets masked.
	Headers map[string]string `json:"headers,omitempty"`
}
