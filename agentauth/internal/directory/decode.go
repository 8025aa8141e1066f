package directory

import (
	"bytes"
	"errors"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
)

const saveAsUTF8 = "save the file as CSV in UTF-8"

// decode returns the file as UTF-8 with \n for line ends, and the name of the
// encoding that it was read in.
func decode(data []byte) (text, encoding string, err error) {
	if order, ok := utf16Order(data); ok {
		encoding = "UTF-16"
		text, err = decodeUTF16(data, order)
	} else {
		text, encoding, err = decodeBytes(withUnixLines(string(data)))
	}
	if err != nil {
		return "", "", err
	}
	if at := strings.IndexByte(text, 0); at >= 0 {
		return "", "", faultAt(lineOf(text, at), "this is a workbook or other binary data, not text; "+saveAsUTF8)
	}
	// DOS tools end a file with Ctrl-Z.
	return strings.TrimSuffix(strings.TrimLeft(text, "\ufeff"), "\x1a"), encoding, nil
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

func decodeUTF16(data []byte, order unicode.Endianness) (string, error) {
	decoded, err := unicode.UTF16(order, unicode.IgnoreBOM).NewDecoder().Bytes(data)
	if err != nil {
		return "", errors.New("it is not valid UTF-16; " + saveAsUTF8)
	}
	text := withUnixLines(string(decoded))
	if at := strings.IndexRune(text, utf8.RuneError); at >= 0 {
		return "", faultAt(lineOf(text, at), "the UTF-16 text is damaged or cut short; "+saveAsUTF8)
	}
	return text, nil
}

// decodeBytes reads what is not UTF-8 as Windows-1252, unless a part of it is
// UTF-8: either reading would then garble the other part.
func decodeBytes(raw string) (text, encoding string, err error) {
	if utf8.ValidString(raw) {
		return raw, "UTF-8", nil
	}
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
		return "", "", faultAt(firstInvalid, "this line is not UTF-8, though other parts of the file are; "+saveAsUTF8)
	}
	text, err = charmap.Windows1252.NewDecoder().String(raw)
	if at := strings.IndexRune(text, utf8.RuneError); at >= 0 {
		return "", "", faultAt(lineOf(text, at), "this line is neither UTF-8 nor Windows-1252; "+saveAsUTF8)
	}
	return text, "Windows-1252", err
}

func withUnixLines(text string) string {
	return strings.ReplaceAll(strings.ReplaceAll(text, "\r\n", "\n"), "\r", "\n")
}

func lineOf(text string, offset int) int {
	return 1 + strings.Count(text[:offset], "\n")
}
