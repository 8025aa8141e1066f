// Command provider stands in for an agent provider, so that the ID-JAG flow can
// be tried with no account anywhere.
//
//	go run ./tests/provider            serves keys on 127.0.0.1:9100
//	go run ./tests/provider id-jag     prints an ID-JAG from the running provider
//	go run ./tests/provider logout     prints a logout token
//	go run ./tests/provider event      prints a Security Event Token
//
// It signs for anyone who asks, so it listens on loopback only.
package main

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
)

const (
	defaultAddress = "127.0.0.1:9100"
	mintPath       = "/mint/"
	timeout        = 10 * time.Second
	maxTokenBytes  = 64 << 10
)

const instructions = `A trial agent provider is running at %[1]s. Trust it with:

	provider %[1]s {
		first_link trust
	}

Then, in another terminal, print tokens (-h lists the flags):

	go run ./tests/provider id-jag%[2]s    # to register with
	go run ./tests/provider logout%[2]s    # for /agent/auth/revoke
	go run ./tests/provider event%[2]s     # for /agent/event/notify
`

type minter func(*provider.Provider, string, provider.User, ...provider.Change) string

var minters = map[string]minter{
	"id-jag": (*provider.Provider).IDJAG,
	"logout": (*provider.Provider).Logout,
	"event":  (*provider.Provider).Event,
}

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "provider:", err)
		os.Exit(1)
	}
}

func run(args []string) error {
	kind := ""
	if len(args) > 0 && !strings.HasPrefix(args[0], "-") {
		kind, args = args[0], args[1:]
	}
	flags := flag.NewFlagSet("provider [id-jag|logout|event]", flag.ExitOnError)
	address := flags.String("addr", defaultAddress, "the provider's loopback `ip:port`")
	audience := flags.String("aud", "http://localhost:8080", "the gateway's public_url")
	email := flags.String("email", "ada@example.com", "the user's verified address")
	subject := flags.String("sub", "", "the user's id at the provider (default: made from -email)")
	if err := flags.Parse(args); err != nil {
		return err
	}
	if parsed, err := netip.ParseAddrPort(*address); err != nil || !parsed.Addr().IsLoopback() {
		return fmt.Errorf("-addr %q is not a loopback address such as %s", *address, defaultAddress)
	}
	switch {
	case flags.NArg() > 0:
		return fmt.Errorf("unexpected %q; the kind of token goes before the flags", flags.Arg(0))
	case kind == "":
		return serve(*address)
	case minters[kind] == nil:
		return fmt.Errorf("unknown kind of token %q; use id-jag, logout or event", kind)
	}
	user := provider.User{Subject: cmp.Or(*subject, "user:"+*email), Email: *email}
	return printToken(*address, kind, *audience, user)
}

func serve(address string) error {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return fmt.Errorf("%w; choose another port with -addr", err)
	}
	address = listener.Addr().String()
	p := provider.New("http://" + address)
	for kind, mint := range minters {
		p.Handle(mintPath+kind, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			user := provider.User{Subject: r.PostFormValue("sub"), Email: r.PostFormValue("email")}
			fmt.Fprintln(w, mint(p, r.PostFormValue("aud"), user))
		}))
	}
	addressFlag := ""
	if address != defaultAddress {
		addressFlag = " -addr " + address
	}
	fmt.Printf(instructions, p.Issuer, addressFlag)
	return (&http.Server{Handler: p, ReadHeaderTimeout: timeout}).Serve(listener)
}

func printToken(address, kind, audience string, user provider.User) error {
	form := url.Values{"aud": {audience}, "sub": {user.Subject}, "email": {user.Email}}
	response, err := (&http.Client{Timeout: timeout}).PostForm("http://"+address+mintPath+kind, form)
	if err != nil {
		return fmt.Errorf("no provider answers at %s; start one with `go run ./tests/provider`: %w", address, err)
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return errors.New("the server at " + address + " is not this provider: it answered " + response.Status)
	}
	_, err = io.Copy(os.Stdout, io.LimitReader(response.Body, maxTokenBytes))
	return err
}
