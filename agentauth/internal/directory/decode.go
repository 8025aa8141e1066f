package directory

import (
	"bytes"
	"fmt"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/unicode"
)

const (
	saveAsUTF8   = "save the file as CSV in UTF-8"
	nameEncoding = saveAsUTF8 + ", or name its encoding, with a line like: encoding windows-1251 (or gbk, euc-kr, shift_jis…)"
	utf8Mark     = "\ufeff"
)

// decoded is a file as UTF-8, with \n for line ends.
type decoded struct {
	text     string
	encoding string
	// doubt says why the text may not be what its author saw, or is nil.
	doubt *lineError
}

// decode goes by a byte-order mark, then by label, and then by the content.
func decode(data []byte, label string) (file decoded, err error) {
	declared, _ := htmlindex.Get(label) // nil without a label
	name, _ := htmlindex.Name(declared)
	if order, isUTF16 := utf16Order(data, name); isUTF16 {
		file, err = decodeAs(unicode.UTF16(order, unicode.IgnoreBOM), "UTF-16", string(data),
			"the UTF-16 text is damaged or cut short; "+saveAsUTF8)
	} else {
		file, err = decodeBytes(withPlainLineEnds(string(data)), declared, name)
	}
	if err != nil {
		return decoded{}, err
	}
	if at := strings.IndexRune(file.text, utf8.RuneError); at >= 0 {
		file.doubt = &lineError{lineOf(file.text, at), "an earlier conversion has lost a character here; export the file again"}
	}
	// DOS tools end a file with Ctrl-Z.
	file.text = strings.TrimSuffix(strings.TrimLeft(file.text, utf8Mark), "\x1a")
	return file, nil
}

func withPlainLineEnds(text string) string {
	return strings.ReplaceAll(strings.ReplaceAll(text, "\r\n", "\n"), "\r", "\n")
}

// utf16Order goes by the byte-order mark or, without one, by the zero byte in
// a first character that is Latin, or by the declared name if there is such a
// byte anywhere: every address has some.
func utf16Order(data []byte, declared string) (order unicode.Endianness, isUTF16 bool) {
	switch {
	case len(data) < 2:
		return order, false
	case bytes.HasPrefix(data, []byte("\xff\xfe")):
		return unicode.LittleEndian, true
	case bytes.HasPrefix(data, []byte("\xfe\xff")):
		return unicode.BigEndian, true
	case strings.HasPrefix(declared, "utf-16") && bytes.IndexByte(data, 0) >= 0:
		return declared == "utf-16le", true
	default:
		return data[1] == 0, data[0] == 0 || data[1] == 0
	}
}

// decodeBytes reads an encoding in which ASCII is itself.
func decodeBytes(raw string, declared encoding.Encoding, name string) (decoded, error) {
	if err := checkNoZero(raw); err != nil {
		return decoded{}, err
	}
	firstHigh, escape := strings.IndexFunc(raw, isHigh), strings.Index(raw, "\x1b$")
	mustBeUTF8 := strings.HasPrefix(raw, utf8Mark) || strings.HasPrefix(name, "utf-")
	isValid := utf8.ValidString(raw)
	switch {
	case mustBeUTF8 && !isValid:
		return decoded{}, faultAt(firstInvalidLine(raw), "this line is not UTF-8, which the byte-order mark or encoding says the file is; "+saveAsUTF8)
	case declared == nil && escape >= 0:
		return decoded{}, faultAt(lineOf(raw, escape), "this line is in an encoding like ISO-2022-JP; "+saveAsUTF8+", or name its encoding: encoding iso-2022-jp")
	case mustBeUTF8, isValid && declared == nil:
		return decoded{text: raw, encoding: "UTF-8"}, nil
	case isValid && firstHigh >= 0: // Text in a code page is hardly ever valid UTF-8 as well.
		return decoded{raw, "UTF-8", &lineError{lineOf(raw, firstHigh),
			fmt.Sprintf("the file is valid UTF-8, and was read so, not as %s; remove encoding", name)}}, nil
	case declared == nil:
		return decodeUndeclared(raw, lineOf(raw, firstHigh))
	}
	file, err := decodeAs(declared, name, raw, fmt.Sprintf("this line is not %s; correct encoding, or %s", name, saveAsUTF8))
	if _, singleByte := declared.(*charmap.Charmap); singleByte || strings.HasPrefix(name, "windows-") {
		if at := indexOfUTF8(raw); at >= 0 {
			file.doubt = &lineError{lineOf(raw, at), fmt.Sprintf("this line looks like UTF-8, but was read as %s; %s, and remove encoding", name, saveAsUTF8)}
		}
	}
	return file, err
}

// decodeUndeclared accepts only what reads as Western text in Windows-1252.
func decodeUndeclared(raw string, firstHighLine int) (decoded, error) {
	if indexOfUTF8(raw) >= 0 {
		return decoded{}, faultAt(firstInvalidLine(raw), "this line is not UTF-8: the file mixes encodings, or is in another one; "+nameEncoding)
	}
	const neither = "this line is neither UTF-8 nor Western text in Windows-1252; " + nameEncoding
	file, err := decodeAs(charmap.Windows1252, "Windows-1252", raw, neither)
	if err != nil {
		return decoded{}, err
	}
	if line := firstForeignLine(file.text); line > 0 {
		return decoded{}, faultAt(line, neither)
	}
	// Czech or Turkish in their code pages can pass for Western.
	file.doubt = &lineError{firstHighLine, "the file is not UTF-8, and was read as Windows-1252; " +
		"if that is right, say so with: encoding windows-1252; if not, name the right one"}
	return file, nil
}

// decodeAs refuses with fault what the decoder has to replace.
func decodeAs(in encoding.Encoding, name, raw, fault string) (decoded, error) {
	text, err := in.NewDecoder().String(raw)
	if err != nil {
		return decoded{}, faultAt(1, fault)
	}
	text = withPlainLineEnds(text)
	if err := checkNoZero(text); err != nil {
		return decoded{}, err
	}
	if at := strings.IndexRune(text, utf8.RuneError); at >= 0 {
		return decoded{}, faultAt(lineOf(text, at), fault)
	}
	return decoded{text: text, encoding: name}, nil
}

func checkNoZero(text string) error {
	if at := strings.IndexByte(text, 0); at >= 0 {
		return faultAt(lineOf(text, at), "this line holds a zero byte, as a workbook or UTF-32 would; "+saveAsUTF8)
	}
	return nil
}

func isHigh(r rune) bool { return r >= utf8.RuneSelf }

func firstInvalidLine(raw string) (number int) {
	for line := range strings.Lines(raw) {
		if number++; !utf8.ValidString(line) {
			break
		}
	}
	return number
}

func lineOf(text string, offset int) int {
	return 1 + strings.Count(text[:offset], "\n")
}
