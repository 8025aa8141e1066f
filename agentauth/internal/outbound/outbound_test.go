package outbound

import (
	"net/http/httptest"
	"strings"
	"testing"
	"time"
)

func TestUnknownAuthorityNamesItsCure(t *testing.T) {
	server := httptest.NewTLSServer(nil)
	defer server.Close()
	_, _, err := Fetch(t.Context(), NewClient(time.Minute, 0), server.URL, 1)
	if err == nil || !strings.Contains(err.Error(), "SSL_CERT_FILE") {
		t.Errorf("got %v", err)
	}
}
