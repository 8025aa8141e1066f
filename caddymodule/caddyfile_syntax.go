package caddymodule

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/caddyserver/caddy/v2/caddyconfig/caddyfile"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
)

// line is a subdirective as it was written.
type line struct {
	name  caddyfile.Token
	args  []string
	block []line
}

// Before any directive sees it, Caddy rewrites {file.token} as the shorthand
// for a part of the request's path. Only base and ext are such parts, so any
// other name is a file in the working directory.
var restoreFileSecrets = strings.NewReplacer(
	"{http.request.uri.path.file.base}", "{http.request.uri.path.file.base}",
	"{http.request.uri.path.file.ext}", "{http.request.uri.path.file.ext}",
	"{http.request.uri.path.file.", "{file.",
)

// readLine reads the line that begins at the dispenser's token, with its block.
func readLine(d *caddyfile.Dispenser) (line, error) {
	l := line{name: d.Token()}
	for d.NextArg() {
		if d.Val() == "}" && !d.Token().Quoted() {
			return line{}, d.Err("a closing brace needs a line of its own")
		}
		l.args = append(l.args, restoreFileSecrets.Replace(d.Val()))
	}
	for nesting := d.Nesting(); d.NextBlock(nesting); {
		inner, err := readLine(d)
		if err != nil {
			return line{}, err
		}
		l.block = append(l.block, inner)
	}
	return l, nil
}

// subdirective is one form that a line may take.
type subdirective struct {
	// Keywords, then arguments as <required>, [<optional>] or <several...>.
	// Lines are checked against it, and errors quote it.
	usage string

	repeats     repetition
	allowsEmpty bool // an argument may be ""
	conditional bool // a line with a block may be followed by another of its name
	failsAtLoad bool // it may name a file or a secret, so Lines keeps its place

	// apply is given the arguments that follow the keywords.
	apply func(args []string) error

	// block, if the line may have one, is called after apply.
	block func() []subdirective
}

// repetition says how often a subdirective may be given in a block.
type repetition int

const (
	once        repetition = iota
	oncePerName            // once for each first argument
	freely
)

// syntax splits the usage into its keywords and its parameters.
func (s subdirective) syntax() (keywords, parameters []string) {
	words := strings.Fields(s.usage)
	if i := slices.IndexFunc(words, func(word string) bool { return strings.Contains(word, "<") }); i >= 0 {
		return words[:i], words[i:]
	}
	return words, nil
}

// option returns the line's name in a [config.Error].
func (s subdirective) option(l line) string {
	if s.repeats == oncePerName && len(l.args) > 0 {
		return l.name.Text + " " + l.args[0]
	}
	return l.name.Text
}

// arguments returns what follows the keywords, if the line fits the usage.
// Errors repeat no argument, since it may be a secret.
func (s subdirective) arguments(l line) ([]string, error) {
	keywords, parameters := s.syntax()
	args := l.args[len(keywords)-1:]
	switch {
	case len(args) < len(parameters)-strings.Count(s.usage, "[<"):
		return nil, fmt.Errorf("an argument is missing; write: %s", s.usage)
	case len(args) > 0 && len(parameters) == 0:
		return nil, fmt.Errorf("too many arguments; write just: %s", s.usage)
	case len(args) > len(parameters) && !strings.HasSuffix(s.usage, "...>"):
		return nil, fmt.Errorf("too many arguments; write: %s (with quotes around a value that holds spaces)", s.usage)
	case !s.allowsEmpty && slices.Contains(args, ""):
		// An unset "{$NAME}" must not fall back to a default.
		return nil, fmt.Errorf("an argument is empty; write: %s", s.usage)
	case len(l.block) > 0 && s.block == nil:
		return nil, fmt.Errorf("it takes no block; write just: %s", s.usage)
	}
	return args, nil
}

// pick finds the subdirective whose keywords a line begins with.
func pick(grammar []subdirective, l line) (subdirective, error) {
	var names, forms []string
	for _, sub := range grammar {
		keywords, _ := sub.syntax()
		names = append(names, keywords[0])
		if keywords[0] != l.name.Text {
			continue
		}
		if len(keywords) == 1 || len(l.args) > 0 && l.args[0] == keywords[1] {
			return sub, nil
		}
		forms = append(forms, sub.usage)
	}
	if len(forms) > 0 {
		return subdirective{}, errors.New(l.name.Text + ": write one of: " + strings.Join(forms, " | "))
	}
	if name, found := nearest(l.name.Text, names); found {
		return subdirective{}, fmt.Errorf("unknown subdirective %q; did you mean %q?", l.name.Text, name)
	}
	return subdirective{}, fmt.Errorf("unknown subdirective %q; this block takes %s", l.name.Text, strings.Join(slices.Compact(names), ", "))
}

// nearest returns the name that word is most likely a slip for.
func nearest(word string, names []string) (string, bool) {
	word = strings.ToLower(word)
	best := slices.MinFunc(names, func(a, b string) int { return editDistance(word, a) - editDistance(word, b) })
	return best, editDistance(word, best) <= max(2, len(best)/3)
}

// editDistance counts the insertions, deletions and replacements between a and b.
func editDistance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0]++
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}

// setter is a subdirective whose arguments only need storing.
func setter(usage string, set func(args []string)) subdirective {
	return subdirective{usage: usage, apply: func(args []string) error {
		set(args)
		return nil
	}}
}

func flagOption(usage string, target *bool) subdirective {
	return setter(usage, func([]string) { *target = true })
}

func textOption[T ~string](usage string, target *T) subdirective {
	return setter(usage, func(args []string) { *target = T(args[0]) })
}

// listOption adds up its lines, so that a snippet can contribute one.
func listOption[T ~string](usage string, target *[]T) subdirective {
	return setter(usage, func(args []string) {
		for _, arg := range args {
			*target = append(*target, T(arg))
		}
	}).repeated(freely)
}

func durationOption(usage string, target *config.Duration) subdirective {
	return subdirective{usage: usage, apply: func(args []string) (err error) {
		*target, err = config.ParseDuration(args[0])
		return err
	}}
}

func headerOption(usage string, target *[]config.Header) subdirective {
	return setter(usage, func(args []string) {
		*target = append(*target, config.Header{Name: args[0], Value: args[len(args)-1]})
	}).repeated(oncePerName).readAtLoad()
}

func (s subdirective) repeated(how repetition) subdirective {
	s.repeats = how
	return s
}

func (s subdirective) readAtLoad() subdirective {
	s.failsAtLoad = true
	return s
}

func (s subdirective) withBlock(block func() []subdirective) subdirective {
	s.block = block
	return s
}
