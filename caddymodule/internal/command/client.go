package command

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"regexp"
	"strconv"

	caddycmd "github.com/caddyserver/caddy/v2/cmd"

	"github.com/caddy-agent-auth/caddy-agent-auth/internal/adminapi"
)

// A registration with many live credentials is the longest line.
const maxLine = 16 << 20

// client holds the flags that all commands share.
type client struct {
	address, configFile, adapter string
	site                         string
	json                         bool
}

// call makes one request. Empty parameters are left out.
func (c *client) call(method, path string, params map[string]string, body io.Reader) (io.ReadCloser, error) {
	address, err := caddycmd.DetermineAdminAPIAddress(c.address, nil, c.configFile, c.adapter)
	if err != nil {
		return nil, err
	}
	query := url.Values{"site": {c.site}}
	for name, value := range params {
		if value != "" {
			query.Set(name, value)
		}
	}
	answer, err := caddycmd.AdminAPIRequest(address, method, adminapi.Prefix+path+"?"+query.Encode(), nil, body)
	if err != nil {
		return nil, explainFailure(address, err)
	}
	return answer.Body, nil
}

// Caddy's client gives an error's status and body only as text.
var answerPattern = regexp.MustCompile(`(?s)^caddy responded with error: HTTP (\d+): (.*)`)

func explainFailure(address string, err error) error {
	match := answerPattern.FindStringSubmatch(err.Error())
	if match == nil {
		return &failure{exitUnavailable, fmt.Sprintf("cannot reach Caddy's admin API at %s; start Caddy, or give --address (%v)", address, err)}
	}
	var body adminapi.Error
	_ = json.Unmarshal([]byte(match[2]), &body) // any other body is not ours
	f := &failure{exitRefused, cmp.Or(body.Message, "the server at "+address+" answered "+match[1]+"; is it a Caddy built with agent_auth?")}
	switch status, _ := strconv.Atoi(match[1]); {
	case status >= http.StatusInternalServerError || body.Message == "":
		f.code = exitUnavailable
	case status == http.StatusNotFound:
		f.code = exitNotFound
	}
	return f
}

// each makes a request, and calls visit with each object of the answer.
func each[T any](c *client, method, path string, params map[string]string, body io.Reader, visit func(T)) error {
	answer, err := c.call(method, path, params, body)
	if err != nil {
		return err
	}
	defer answer.Close()
	lines := bufio.NewScanner(answer)
	lines.Buffer(nil, maxLine)
	for lines.Scan() {
		var problem adminapi.Error
		var object T
		if err := cmp.Or(json.Unmarshal(lines.Bytes(), &problem), json.Unmarshal(lines.Bytes(), &object)); err != nil {
			return &failure{exitUnavailable, fmt.Sprintf("the answer is cut short or is not agent_auth's: %v", err)}
		}
		if problem.Message != "" {
			return &failure{exitUnavailable, problem.Message}
		}
		visit(object)
	}
	if err := lines.Err(); err != nil {
		return &failure{exitUnavailable, fmt.Sprintf("the connection to Caddy broke: %v", err)}
	}
	return nil
}

func jsonBody[T any](body T) io.Reader {
	encoded, _ := json.Marshal(body) // plain structs always encode
	return bytes.NewReader(encoded)
}
