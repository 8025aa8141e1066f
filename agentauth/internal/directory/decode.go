package directory

import (
	"bytes"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
)

const (
	saveAsUTF8   = "save the file as CSV in UTF-8"
	damagedUTF16 = "the UTF-16 text is damaged or cut short; " + saveAsUTF8
)

// decode returns the file as UTF-8 with \n for line ends, and the name of the
// encoding that it was read in.
func decode(data []byte) (text, encoding string, err error) {
	text = string(data)
	order, isUTF16 := utf16Order(data)
	if isUTF16 {
		if text, err = unicode.UTF16(order, unicode.IgnoreBOM).NewDecoder().String(text); err != nil {
			return "", "", faultAt(1, damagedUTF16)
		}
	}
	text = strings.ReplaceAll(strings.ReplaceAll(text, "\r\n", "\n"), "\r", "\n")
	if at := strings.IndexByte(text, 0); at >= 0 {
		return "", "", faultAt(lineOf(text, at), "this line holds a zero byte, as a workbook or UTF-32 would; "+saveAsUTF8)
	}
	switch {
	case isUTF16:
		encoding, err = "UTF-16", checkDecoded(text, damagedUTF16)
	case utf8.ValidString(text):
		encoding = "UTF-8"
	default:
		encoding = "Windows-1252"
		text, err = decodeWindows1252(text)
	}
	// DOS tools end a file with Ctrl-Z.
	return strings.TrimSuffix(strings.TrimLeft(text, "\ufeff"), "\x1a"), encoding, err
}

// utf16Order goes by the byte-order mark or, without one, by the zero byte in
// a first character that is Latin.
func utf16Order(data []byte) (order unicode.Endianness, isUTF16 bool) {
	switch {
	case len(data) < 2:
		return order, false
	case bytes.HasPrefix(data, []byte("\xff\xfe")), data[1] == 0:
		return unicode.LittleEndian, true
	default:
		return unicode.BigEndian, bytes.HasPrefix(data, []byte("\xfe\xff")) || data[0] == 0
	}
}

// decodeWindows1252 refuses a file that is UTF-8 in part: either reading would
// garble the other part.
func decodeWindows1252(raw string) (string, error) {
	hasUTF8 := strings.HasPrefix(raw, "\ufeff")
	number, firstInvalid := 0, 0
	for line := range strings.Lines(raw) {
		number++
		if utf8.ValidString(line) {
			hasUTF8 = hasUTF8 || utf8.RuneCountInString(line) < len(line)
		} else if firstInvalid == 0 {
			firstInvalid = number
		}
	}
	if hasUTF8 {
		return "", faultAt(firstInvalid, "this line is not UTF-8, though other parts of the file are; "+saveAsUTF8)
	}
	text, err := charmap.Windows1252.NewDecoder().String(raw)
	if err != nil {
		return "", err
	}
	return text, checkDecoded(text, "this line is neither UTF-8 nor Windows-1252; "+saveAsUTF8)
}

// checkDecoded finds what a decoder had to replace.
func checkDecoded(text, fault string) error {
	if at := strings.IndexRune(text, utf8.RuneError); at >= 0 {
		return faultAt(lineOf(text, at), fault)
	}
	return nil
}

func lineOf(text string, offset int) int {
	return 1 + strings.Count(text[:offset], "\n")
}
