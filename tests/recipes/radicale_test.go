package recipes

import (
	"os/exec"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
)

const calendarQuery = `<C:calendar-query xmlns:D="DAV:" xmlns:C="urn:ietf:params:xml:ns:caldav">
<D:prop><C:calendar-data/></D:prop><C:filter><C:comp-filter name="VCALENDAR"/></C:filter></C:calendar-query>`

func event(summary string) string {
	return "BEGIN:VCALENDAR\r\nVERSION:2.0\r\nPRODID:-//tests//EN\r\nBEGIN:VEVENT\r\nUID:1\r\n" +
		"DTSTAMP:20300101T090000Z\r\nDTSTART:20300102T090000Z\r\nSUMMARY:" + summary + "\r\nEND:VEVENT\r\nEND:VCALENDAR\r\n"
}

func TestRadicale(t *testing.T) {
	t.Parallel()
	harness.NeedApplication(t, "radicale", "--version")
	address := freeAddress(t)
	harness.StartApplication(t, exec.Command("radicale", "--config", "", "--server-hosts", address,
		"--auth-type", "http_x_remote_user", "--rights-type", "owner_only", "--storage-filesystem-folder", t.TempDir()), address)
	g := startRecipe(t, "radicale.caddyfile", address)

	claims := map[string]harness.Reply{"ada": g.Agent(t).ClaimedByTyping(ada), "grace": g.Agent(t).ClaimedByTyping(grace)}
	for name, claim := range claims {
		agent := g.Agent(t).With(bearer(claim.AccessToken))
		agent.Send("MKCALENDAR", "/"+name+"/plans/", "").WantStatus(201)
		agent.Send("PUT", "/"+name+"/plans/1.ics", event("Plans of "+name), "Content-Type: text/calendar").WantStatus(201)
	}

	for name, other := range map[string]string{"ada": "grace", "grace": "ada"} {
		t.Run(name+" cannot reach the other calendar", func(t *testing.T) {
			agent := g.Agent(t).With(bearer(claims[name].AccessToken), "X-Remote-User: "+other, "X_Remote_User: "+other)
			for _, method := range []string{"GET", "PROPFIND", "DELETE"} {
				agent.Send(method, "/"+other+"/plans/1.ics", "").WantStatus(403)
			}
			agent.Send("PUT", "/"+other+"/plans/1.ics", event("Overwritten"), "Content-Type: text/calendar").WantStatus(403)
			agent.Send("MKCALENDAR", "/"+other+"/more/", "").WantStatus(403)
			agent.Send("MOVE", "/"+name+"/plans/1.ics", "", "Destination: "+g.URL+"/"+other+"/plans/1.ics", "Overwrite: T").WantStatus(403)
		})
	}

	for name, claim := range claims {
		t.Run(name+" reads with the reading scope alone", func(t *testing.T) {
			agent := g.Agent(t).With(bearer(g.Agent(t).Token(claim.Assertion, "scope=calendar.read")))
			calendar := "/" + name + "/plans/"
			wantHolds(t, agent.Get(calendar+"1.ics").OK().Body, "Plans of "+name, true)
			wantHolds(t, agent.Send("PROPFIND", "/"+name+"/", "", "Depth: 1").WantStatus(207).Body, calendar, true)
			wantHolds(t, agent.Send("REPORT", calendar, calendarQuery, "Content-Type: application/xml").WantStatus(207).Body, "Plans of "+name, true)
			agent.Send("DELETE", calendar, "").WantError(403, "insufficient_scope")
		})
	}

	t.Run("nobody gets in without a live token", func(t *testing.T) {
		agent := g.Agent(t).With("X-Remote-User: ada")
		agent.Get("/ada/plans/1.ics").WantError(401, "")
		agent.Revoke(claims["ada"].AccessToken).OK()
		agent.API("GET", "/ada/plans/1.ics", claims["ada"].AccessToken).WantError(401, "")
	})
}
