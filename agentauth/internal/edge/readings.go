package edge

import (
	"net/url"
	"slices"
	"strings"
)

// otherURLs returns the URLs as which a backend might read u, where matchers
// would not.
func otherURLs(u *url.URL) (others []*url.URL) {
	if !strings.Contains(u.Path, ";") && isWellFormed(u.RawQuery) {
		return nil
	}
	// Query matchers take a malformed query to match nothing. Backends read
	// around the flaw, and some split at semicolons.
	queries := []string{u.RawQuery}
	if !isWellFormed(u.RawQuery) {
		queries = slices.Compact([]string{repairQuery(u.RawQuery), repairQuery(strings.ReplaceAll(u.RawQuery, ";", "&"))})
	}
	for _, path := range slices.Compact([]string{u.Path, withoutParameters(u.Path)}) {
		for _, query := range queries {
			other := *u
			if other.RawQuery = query; path != u.Path {
				other.Path, other.RawPath = path, ""
			}
			others = append(others, &other)
		}
	}
	return others
}

// withoutParameters returns path as a servlet container reads it.
func withoutParameters(path string) string {
	segments := strings.Split(path, "/")
	for i, segment := range segments {
		segments[i], _, _ = strings.Cut(segment, ";")
	}
	return strings.Join(segments, "/")
}

// isWellFormed is url.ParseQuery's test, without its allocations.
func isWellFormed(query string) bool {
	isHex := func(i int) bool { return i < len(query) && strings.IndexByte("0123456789abcdefABCDEF", query[i]) >= 0 }
	for i := range len(query) {
		if query[i] == ';' || query[i] == '%' && (!isHex(i+1) || !isHex(i+2)) {
			return false
		}
	}
	return true
}

func repairQuery(query string) string {
	values := url.Values{}
	for pair := range strings.SplitSeq(query, "&") {
		name, value, _ := strings.Cut(pair, "=")
		values.Add(unescape(name), unescape(value))
	}
	return values.Encode()
}

// unescape leaves a malformed escape as it is and decodes the rest, as most
// frameworks do.
func unescape(text string) string {
	if decoded, err := url.QueryUnescape(text); err == nil {
		return decoded
	}
	var decoded strings.Builder
	for ; text != ""; text = text[1:] {
		if one, err := url.QueryUnescape(text[:min(3, len(text))]); text[0] == '%' && err == nil {
			decoded.WriteString(one)
			text = text[2:]
		} else {
			decoded.WriteString(strings.ReplaceAll(text[:1], "+", " "))
		}
	}
	return decoded.String()
}
