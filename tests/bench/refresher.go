package main

import (
	"encoding/json"
	"fmt"
	"html"
	"io"
	"math"
	"net/http"
	"net/url"
	"strings"

	"golang.org/x/oauth2"
	"golang.org/x/sync/errgroup"
)

const (
	// sessionsPerClient are refreshed in turn.
	sessionsPerClient = 8

	clientID = "bench"
	callback = "http://127.0.0.1/callback" // to which nothing connects

	// codeFlow lets nginx say who is signed in.
	codeFlow = `
		authorization_code
		client ` + clientID + ` {
			redirect_uri ` + callback + `
		}
		sign_in app http://%s/ {
			email_header X-Email
			login_url /login?next={return_to}
		}`

	tokenHead = "POST /oauth2/token HTTP/1.1\r\nHost: api.localhost\r\nContent-Type: application/x-www-form-urlencoded\r\nContent-Length: %d\r\n\r\n%s"
)

func (b *bench) startWithCodeFlow(s store) (*contender, error) {
	return b.startGateway("agent_auth, "+s.String(), s, fmt.Sprintf(codeFlow, b.upstream.Login), b.upstream.Agent)
}

// refresher refreshes the OAuth sessions of one gateway.
type refresher struct {
	*bench
	gateway *contender
	// tokens are each client's refresh tokens, the oldest first.
	tokens [manyClients][]string
}

func (b *bench) refreshTrial(gateway *contender) (trial, error) {
	r := &refresher{bench: b, gateway: gateway}
	conns, hangUp, err := gateway.dialAll(manyClients)
	if err != nil {
		return trial{}, err
	}
	defer hangUp()
	var signIns errgroup.Group
	for client, conn := range conns {
		signIns.Go(func() error {
			for n := range sessionsPerClient {
				token, err := r.signIn(conn, agent(client*sessionsPerClient+n))
				if err != nil {
					return gateway.server.explain(fmt.Errorf("signing in: %w", err))
				}
				r.tokens[client] = append(r.tokens[client], token)
			}
			return nil
		})
	}
	return gateway.trial(r.turn), signIns.Wait()
}

func (r *refresher) turn() (sample, error) {
	conns, hangUp, err := r.gateway.dialAll(manyClients)
	if err != nil {
		return sample{}, err
	}
	defer hangUp()
	return r.runClients(manyClients, math.MaxInt, func(client, _ int) error {
		next, err := grant(conns[client], "grant_type=refresh_token&refresh_token="+r.tokens[client][0])
		r.tokens[client] = append(r.tokens[client][1:], next)
		return err
	})
}

// grant asks the token endpoint, and returns the refresh token in its answer.
func grant(conn *connection, form string) (string, error) {
	form += "&client_id=" + clientID
	status, body, err := conn.exchange(fmt.Appendf(nil, tokenHead, len(form), form))
	if err != nil {
		return "", err
	}
	var answer struct {
		AccessToken  string `json:"access_token"`
		RefreshToken string `json:"refresh_token"`
	}
	if status != http.StatusOK || json.Unmarshal(body, &answer) != nil || answer.AccessToken == "" || answer.RefreshToken == "" {
		return "", fmt.Errorf("the token endpoint answered %d %.300q", status, body)
	}
	return answer.RefreshToken, nil
}

// signIn has a seeded user approve the client, and returns its refresh token.
func (r *refresher) signIn(conn *connection, user agent) (string, error) {
	verifier, cookies := oauth2.GenerateVerifier(), []*http.Cookie{{Name: "user", Value: user.email()}}
	asking, err := r.browse(http.MethodGet, "/oauth2/authorize?"+url.Values{
		"response_type": {"code"}, "client_id": {clientID}, "redirect_uri": {callback},
		"code_challenge": {oauth2.S256ChallengeFromVerifier(verifier)}, "code_challenge_method": {"S256"},
	}.Encode(), nil, cookies)
	if err != nil {
		return "", err
	}
	action := strings.TrimPrefix(html.UnescapeString(firstMatch(`<form [^>]*action="([^"]+)"`, asking.html)), publicURL)
	approved, err := r.browse(http.MethodPost, action, url.Values{"action": {"approve"}, "scope": seededScopes}, append(cookies, asking.cookies...))
	if err != nil {
		return "", err
	}
	back, err := url.Parse(approved.location)
	if err != nil || !back.Query().Has("code") {
		return "", fmt.Errorf("approving led to %q: %.300q", approved.location, approved.html)
	}
	return grant(conn, url.Values{
		"grant_type": {"authorization_code"}, "code": {back.Query().Get("code")}, "code_verifier": {verifier}, "redirect_uri": {callback},
	}.Encode())
}

type page struct {
	html, location string
	cookies        []*http.Cookie
}

func (r *refresher) browse(method, path string, form url.Values, cookies []*http.Cookie) (page, error) {
	request, err := http.NewRequestWithContext(r.ctx, method, "http://"+r.gateway.address+path, strings.NewReader(form.Encode()))
	if err != nil {
		return page{}, err
	}
	request.Host = strings.TrimPrefix(publicURL, "http://")
	request.Header.Set("Origin", publicURL)
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	for _, cookie := range cookies {
		request.AddCookie(cookie)
	}
	response, err := client.Do(request)
	if err != nil {
		return page{}, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	return page{string(body), response.Header.Get("Location"), response.Cookies()}, err
}
