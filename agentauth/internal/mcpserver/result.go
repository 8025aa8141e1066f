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

// statusCancelled is a proxy's answer to a cancelled request. The site's error
// routes get the call as it set out, and so cannot fetch their page.
const statusCancelled = 499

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
			// Its cure is /auth.md, which is no use to a model that has only the tools.
			cause, _, _ := strings.Cut(err.Error(), "; see ")
			return nil, failuref("The call was cut off, because access ended while it ran. %s. Tell your user.%s", strings.TrimSuffix(cause, "."), c.mayHaveActed())
		}
	}
	switch {
	case a.stopped && a.length < 0:
		return nil, c.unfinished(fmt.Sprintf("The API's answer did not end within %d MiB.", maxReadBytes>>20))
	case c.aborted && !a.stopped:
		return nil, c.unfinished("The API's answer broke off before its end.")
	case c.cut && !a.stopped:
		return nil, c.unfinished("The gateway cut the call off.")
	case a.status == 0:
		return nil, failure("Nothing on this site answers at that path, or the API's answer was not HTTP." + c.mayHaveActed())
	case c.failed && a.status == statusCancelled:
		return nil, failure("The API could not be reached, or gave no usable answer." + c.mayHaveActed())
	case a.status >= http.StatusBadGateway && a.written == 0:
		return nil, failuref("%s\n\nThe API could not be reached, or gave no usable answer.%s", a.head(), c.mayHaveActed())
	}
	isError := a.status >= http.StatusBadRequest
	if imageType := a.imageType(); imageType != "" {
		result := textResult(a.head(), isError)
		result.Content = append(result.Content, &mcp.ImageContent{Data: a.body, MIMEType: imageType})
		return result, nil
	}
	text := a.head() + "\n\n" + a.text()
	if c.server.Catalogue != nil && (a.status == http.StatusNotFound || a.status == http.StatusMethodNotAllowed) {
		text += "\n\n[If you guessed the path or the method, find them with search_api.]"
	}
	return textResult(text, isError), nil
}

// unjudged withholds the body, which is not the API's answer to an agent.
func (c *Call) unjudged() error {
	const cause = "The site handles that path before the gateway sees it, so the tools cannot call it."
	switch a := &c.answer; {
	case a.status/100 == 3 && a.header["Location"] != nil:
		return failure(a.head() + "\n\nThe site redirects that path, so the API did not get the call. Call the path in Location instead.")
	case a.status >= http.StatusBadRequest && a.status != statusCancelled:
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
		message = fmt.Sprintf("This call needs the scope %s, which this connection lacks. Tell your user: they can connect this server again and approve it, if the service offers it.",
			strings.Join(c.caller.Lacks(strings.Fields(needed[1])), " and "))
	}
	if a.status == http.StatusUnauthorized {
		// The token was good a moment ago, so a 401 would only look like expiry.
		return failure("The gateway refused the call, and the API did not get it. The path belongs to another resource than this server's, or your access has just ended. Tell your user.")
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
	if c.ReadOnly {
		return ""
	}
	return " The request may have taken effect: check before you send it again."
}
