package edge

import (
	"cmp"
	"net/url"
	"slices"
	"strings"
	"unicode"
)

// habit is something that some backends do to a path or a query, and that
// matchers do not.
type habit struct {
	apply  func(string) string
	weight weight
	cause  string
}

var pathHabits = []habit{
	{withoutAuthority, binding, "as a URL whose first segment is a host, since it begins with //"},
	{withoutParameters, binding, "without the ; parameters of its path"},
	{decodedAgain, ifNamed, "with its path decoded twice"},
	{beforeQueryMark, ifPublic, "with its path cut at the encoded ? or #"},
	{withoutSpace, ifNamed, "without the space and control characters in its path"},
	{scriptAlone, ifNamed, "as the PHP script that its path names"},
	{withoutScript, ifNamed, "as the route that follows the PHP script"},
}

// urlVariants returns the URLs as which a backend might read u, u first, or nil
// if there is no other. FastCGI gives the backend the URL as it was sent, too.
func urlVariants(u, sent *url.URL) []variant[*url.URL] {
	variants := variantsOf(variant[*url.URL]{value: u})
	if sameURL(u, sent) {
		return variants
	}
	asSent := variant[*url.URL]{sent, ifDistinct, "by its URL as it was sent"}
	if u.Path != sent.Path && (strings.HasSuffix(sent.Path, u.Path) || strings.HasSuffix(u.Path, sent.Path) && sent.Path != "/") {
		// A prefix came or went, so a rule for "all but /api" matches every URL as sent.
		asSent.weight = ifNamed
	}
	return slices.Concat(orOnly(variants, variant[*url.URL]{value: u}), orOnly(variantsOf(asSent), asSent))
}

func variantsOf(first variant[*url.URL]) (variants []variant[*url.URL]) {
	u := first.value
	var paths, queries []variant[string]
	if !isPlainPath(u.Path) {
		paths = applyAll(pathHabits, u.Path)
	}
	if !isPlainQuery(u.RawQuery) {
		queries = applyAll(queryHabits, u.RawQuery)
	}
	if len(paths) <= 1 && len(queries) <= 1 {
		return nil
	}
	if u.RawPath != "" && strings.HasPrefix(u.Path, "//") {
		// An encoded slash does not end a host.
		if path, err := url.PathUnescape(withoutAuthority(u.EscapedPath())); err == nil && path != withoutAuthority(u.Path) {
			paths = append(paths, variant[string]{path, binding, pathHabits[0].cause})
		}
	}
	for _, path := range orOnly(paths, variant[string]{value: u.Path}) {
		for _, query := range orOnly(queries, variant[string]{value: u.RawQuery}) {
			other := *u
			if other.RawQuery = query.value; path.value != u.Path {
				other.Path, other.RawPath = path.value, ""
			}
			variants = append(variants, variant[*url.URL]{
				&other, max(first.weight, path.weight, query.weight), cmp.Or(path.cause, query.cause, first.cause),
			})
		}
	}
	variants[0] = first
	return variants
}

// applyAll returns text, and what each combination of habits makes of it.
func applyAll(habits []habit, text string) []variant[string] {
	variants := []variant[string]{{value: text}}
	for _, h := range habits {
		for _, from := range variants {
			made := variant[string]{h.apply(from.value), max(from.weight, h.weight), cmp.Or(from.cause, h.cause)}
			known := func(v variant[string]) bool { return v.value == made.value && v.weight <= made.weight }
			if !slices.ContainsFunc(variants, known) {
				variants = append(variants, made)
			}
		}
	}
	return variants
}

// isPlainPath is a quick way to know that no habit changes path.
func isPlainPath(path string) bool {
	for i := range len(path) {
		if c := path[i]; c <= ' ' || c >= 0x7f || c == ';' || c == '%' || c == '?' || c == '#' || c == '.' && isScriptEnd(path[i:]) {
			return false
		}
	}
	return !strings.HasPrefix(path, "//")
}

// withoutAuthority returns path as a server reads it that resolves it against a base URL.
func withoutAuthority(path string) string {
	if !strings.HasPrefix(path, "//") {
		return path
	}
	_, rest, _ := strings.Cut(strings.TrimLeft(path, "/"), "/")
	return "/" + rest
}

// withoutParameters returns path as a servlet container reads it.
func withoutParameters(path string) string {
	return eachSegment(path, func(segment string) string {
		segment, _, _ = strings.Cut(segment, ";")
		return segment
	})
}

// decodedAgain is what an application gets from a proxy that forwards the decoded path.
func decodedAgain(path string) string { return unescape(strings.ReplaceAll(path, "+", "%2B")) }

// beforeQueryMark is what such an application takes for the path.
func beforeQueryMark(path string) string {
	if end := strings.IndexAny(path, "?#"); end >= 0 {
		return path[:end]
	}
	return path
}

// withoutSpace trims as some routers do, and drops what URL parsers skip.
func withoutSpace(path string) string {
	return eachSegment(path, func(segment string) string {
		return strings.TrimSpace(strings.Map(func(c rune) rune {
			if unicode.IsControl(c) || c == '\ufeff' {
				return -1
			}
			return c
		}, segment))
	})
}

func eachSegment(path string, change func(string) string) string {
	segments := strings.Split(path, "/")
	for i, segment := range segments {
		segments[i] = change(segment)
	}
	return strings.Join(segments, "/")
}

const scriptEnd = ".php/"

func isScriptEnd(rest string) bool {
	return len(rest) >= len(scriptEnd) && strings.EqualFold(rest[:len(scriptEnd)], scriptEnd)
}

// cutScript splits /blog/index.php/users into /blog/index.php and /users.
func cutScript(path string) (script, route string) {
	for i := range len(path) {
		if end := i + len(scriptEnd) - 1; path[i] == '.' && isScriptEnd(path[i:]) {
			return path[:end], path[end:]
		}
	}
	return path, ""
}

func scriptAlone(path string) string {
	script, _ := cutScript(path)
	return script
}

func withoutScript(path string) string {
	script, route := cutScript(path)
	if route == "" {
		return path
	}
	return script[:max(0, strings.LastIndexByte(script, '/'))] + route
}
