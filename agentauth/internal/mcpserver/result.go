package mcpserver

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"regexp"
	"strings"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
)

var challengedScopes = regexp.MustCompile(`error="insufficient_scope", scope="([^"]*)"`)

// result says what became of a call that has returned.
func (c *Call) result(ctx context.Context) (*mcp.CallToolResult, error) {
	a := &c.answer
	switch {
	case !c.judged:
		return nil, c.unjudged()
	case !c.admitted:
		return nil, c.refusal()
	case c.timedOut.Load():
		return nil, c.unfinished(fmt.Sprintf("The API did not finish its answer within %.0f seconds.", callTimeout.Seconds()))
	}
	// The edge cuts with a 401 or a 403 if the answer has not begun.
	if c.aborted && !a.stopped || a.status == http.StatusUnauthorized || a.status == http.StatusForbidden {
		if err := c.caller.Check(ctx); err != nil {
			return nil, failuref("The call was cut off, because access ended while it ran. %s%s", err, c.mayHaveActed())
		}
	}
	switch {
	case a.stopped && a.length < 0:
		return nil, c.unfinished(fmt.Sprintf("The API's answer did not end within %d MiB.", maxReadBytes>>20))
	case c.aborted && !a.stopped:
		return nil, c.unfinished("The API's answer broke off before its end.")
	case a.status == 0:
		return nil, failure("Nothing on this site answers at that path, so the call did not reach the API.")
	case a.status >= http.StatusBadGateway && a.written == 0:
		return nil, failuref("%s\n\nThe API could not be reached, or gave no usable answer.%s", a.head(), c.mayHaveActed())
	}
	isError := a.status >= http.StatusBadRequest
	if imageType := a.imageType(); imageType != "" {
		result := textResult(a.head(), isError)
		result.Content = append(result.Content, &mcp.ImageContent{Data: a.body, MIMEType: imageType})
		return result, nil
	}
	return textResult(a.head()+"\n\n"+a.text(), isError), nil
}

// unjudged withholds the body, which is not the API's answer to an agent.
func (c *Call) unjudged() error {
	const cause = "The site handles that path before the gateway sees it, so the tools cannot call it."
	if a := &c.answer; a.status >= http.StatusMultipleChoices && http.StatusText(a.status) != "" {
		return failure(a.head() + "\n\n" + cause)
	}
	return failure(cause)
}

// refusal passes on the edge's own answer, in terms of the tools.
func (c *Call) refusal() error {
	a := &c.answer
	var problem protocol.Problem
	if json.Unmarshal(a.body, &problem) != nil || problem.Code == "" {
		return failuref("%s\n\nThe gateway could not judge the call; its log has the cause.", a.head())
	}
	// The pointer to the catalogue names a path that the tools cannot call.
	message, _, _ := strings.Cut(problem.Message, " GET "+c.server.Config.PublicURL+protocol.Catalogue)
	if needed := challengedScopes.FindStringSubmatch(a.header.Get("WWW-Authenticate")); needed != nil {
		cure := "Your user has not given it. Tell them: they can connect this server again and approve it, if the service offers it."
		if c.caller.IsAnonymous() {
			cure = "You are connected anonymously. Tell your user, who would have to approve you."
		}
		message = fmt.Sprintf("This call needs the scope %s. %s", strings.Join(c.caller.Lacks(strings.Fields(needed[1])), " and "), cure)
	}
	if c.server.Catalogue != nil && a.status == http.StatusForbidden {
		message += " search_api lists what agents may call."
	}
	a.header.Del("Content-Type")
	return failuref("%s\n\nThe gateway refused the call (%s), and the API did not get it. %s", a.head(), problem.Code, message)
}

func (c *Call) unfinished(cause string) error {
	if c.answer.written == 0 {
		return failure(cause + c.mayHaveActed())
	}
	return failuref("%s%s This is how it began:\n\n%s\n\n%s", cause, c.mayHaveActed(), c.answer.head(), c.answer.text())
}

func (c *Call) mayHaveActed() string {
	if c.readOnly {
		return ""
	}
	return " The request may have taken effect: check before you send it again."
}
