package directory

import (
	"strings"
	"unicode"
	"unicode/utf8"
)

// Any bytes can be decoded as Windows-1252, so only the look of the words can
// tell that they were something else. These are the signs outside ASCII that
// Western text has in and around its words.
const (
	inWords     = "’‘´–—·•…°®™\u00a0\u00ad"
	beforeWords = inWords + "“”„‚«»‹›¿¡©€"
	afterWords  = inWords + "“”«»‹›©€²"

	// closingBytes are, in Windows-1252: … ‘ ’ “ ” – — ™ › no-break space « ® »
	closingBytes = "\x85\x91\x92\x93\x94\x96\x97\x99\x9b\xa0\xab\xae\xbb"
)

// indexOfUTF8 finds a character in UTF-8, or returns -1. It passes over those
// that a word's last letter makes with what follows, as in Strauß“ and CAFÉ®.
func indexOfUTF8(raw string) int {
	for at, r := range raw {
		if !isHigh(r) || r == utf8.RuneError {
			continue
		}
		endsWord := at > 0 && unicode.IsLetter(rune(raw[at-1])) && strings.IndexByte("\xc2\xc3\xc4\xc5\xe2", raw[at]) < 0
		for i := 1; i < utf8.RuneLen(r); i++ {
			endsWord = endsWord && strings.IndexByte(closingBytes, raw[at+i]) >= 0
		}
		if !endsWord {
			return at
		}
	}
	return -1
}

// firstForeignLine returns 0 for text that looks Western. One word in another
// script decides, while odd words count only if they are not outnumbered.
func firstForeignLine(text string) int {
	isGap := func(r rune) bool { return !isHigh(r) && !unicode.IsLetter(r) && !unicode.IsDigit(r) }
	number, firstOdd, lead := 0, 0, 0
	for line := range strings.Lines(text) {
		number++
		for word := range strings.FieldsFuncSeq(line, isGap) {
			if !strings.ContainsFunc(word, isHigh) || utf8.RuneCountInString(word) == 1 {
				continue
			}
			switch runes := []rune(word); {
			case isOtherScript(runes):
				return number
			case strings.ContainsFunc(word, unicode.IsDigit): // a price, a measure or a password
			case isOdd(runes):
				if lead--; firstOdd == 0 {
					firstOdd = number
				}
			default:
				lead++
			}
		}
	}
	if lead > 0 {
		return 0
	}
	return firstOdd
}

// isOtherScript finds more accented letters in a row than any Western word has.
func isOtherScript(word []rune) bool {
	run := 0
	for _, r := range word {
		if run++; !isHigh(r) || strings.ContainsRune(beforeWords, r) {
			run = 0
		}
		if run == 4 {
			return true
		}
	}
	return false
}

// isOdd finds a word with no plain letter, with a sign where none belongs, or
// with an accented capital after a small letter.
func isOdd(word []rune) bool {
	core := strings.TrimRight(strings.TrimLeft(string(word), beforeWords), afterWords)
	previous, hasPlain := ' ', false
	for _, r := range core {
		switch {
		case !isHigh(r):
			hasPlain = true
		case !unicode.IsLetter(r) && !strings.ContainsRune(inWords, r), unicode.IsUpper(r) && unicode.IsLower(previous),
			r == 'Ÿ': // the Macintosh's ü
			return true
		}
		previous = r
	}
	return !hasPlain && utf8.RuneCountInString(core) > 1
}
