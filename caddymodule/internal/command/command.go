// Package command is `caddy agent-auth`, a client of the admin API.
package command

import (
	"errors"
	"fmt"
	"os"

	caddycmd "github.com/caddyserver/caddy/v2/cmd"
	"github.com/spf13/cobra"
)

// The exit codes.
const (
	exitRefused     = 1
	exitUsage       = 2
	exitNotFound    = 3
	exitUnavailable = 4
)

const overview = `
Sees, explains and ends agents' access to a site that a running Caddy serves
with agent_auth. It calls Caddy's admin API, at --address or at the address in
the --config file. Where several sites run, --site names one.

With --json, each line of output is one JSON object. Progress and errors go to
standard error.

Exit codes:
  0  done
  1  refused: the input is wrong, and nothing was changed
  2  the command line is wrong
  3  no such site, registration, user or provider
  4  Caddy or its store cannot be reached`

// Command returns the command for Caddy to register.
func Command() caddycmd.Command {
	return caddycmd.Command{
		Name:      "agent-auth",
		Usage:     "<command>",
		Short:     "Lists, explains and revokes the access of agents",
		Long:      overview,
		CobraFunc: build,
	}
}

func build(root *cobra.Command) {
	c := new(client)
	flags := root.PersistentFlags()
	flags.StringVar(&c.address, "address", "", "The address of Caddy's admin API")
	flags.StringVarP(&c.configFile, "config", "c", "", "The configuration file in which to find that address")
	flags.StringVarP(&c.adapter, "adapter", "a", "", "The adapter for the configuration file")
	flags.StringVar(&c.site, "site", "", "The public_url or host of the site, where there are several")
	flags.BoolVar(&c.json, "json", false, "Print one JSON object a line")

	root.AddCommand(c.list(), c.show(), c.revoke(), c.unblock(), c.audit(), c.explain(), c.rotateKeys(), c.backup(), c.restore())
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error { return exit(usageError(cmd, "%v", err)) })
	root.Args = cobra.ArbitraryArgs
	root.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) > 0 {
			return exit(usageError(cmd, "there is no command %q", args[0]))
		}
		return cmd.Help()
	}
}

// runs returns a command's action, which takes between least and most arguments.
func runs(least, most int, action func(cmd *cobra.Command, args []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) < least || len(args) > most {
			return exit(usageError(cmd, "wrong number of arguments for %q", cmd.Use))
		}
		return exit(action(cmd, args))
	}
}

// failure is an error with its exit code.
type failure struct {
	code    int
	message string
}

func (f *failure) Error() string { return f.message }

func usageError(cmd *cobra.Command, format string, args ...any) error {
	return &failure{exitUsage, fmt.Sprintf(format, args...) + "; see " + cmd.CommandPath() + " --help"}
}

// exit ends the process on an error. Caddy's own way to set an exit code would
// print the error as a log entry, not as a line for a person.
func exit(err error) error {
	if err == nil {
		return nil
	}
	code := exitRefused
	if f, ok := errors.AsType[*failure](err); ok {
		code = f.code
	}
	fmt.Fprintln(os.Stderr, "Error:", printable(err.Error()))
	os.Exit(code)
	return err
}
