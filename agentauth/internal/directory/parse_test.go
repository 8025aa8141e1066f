package directory

import (
	"encoding/csv"
	"errors"
	"reflect"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/address"
)

// people is each account's attributes by address.
type people map[string]map[string]string

const sample = "email,id,full name\nada@example.com,007,Adà €\nbob@example.com,8,\n"

var samplePeople = people{
	"ada@example.com": {"email": "ada@example.com", "id": "007", "full_name": "Adà €"},
	"bob@example.com": {"email": "bob@example.com", "id": "8"},
}

func peopleOf(t *table) people {
	all := people{}
	for email := range t.rows {
		all[email] = t.account(email).Attributes
	}
	return all
}

func encoded(in encoding.Encoding, text string) string {
	text, err := in.NewEncoder().String(text)
	if err != nil {
		panic(err)
	}
	return text
}

func changed(oldNew ...string) string { return strings.NewReplacer(oldNew...).Replace(sample) }

// sameAsSample holds the sample as people and their programs save it.
var sameAsSample = map[string]string{
	"plain":             sample,
	"BOM":               "\ufeff" + sample,
	"UTF-16LE":          encoded(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), changed(",", "\t", "\n", "\r\n")),
	"UTF-16BE":          encoded(unicode.UTF16(unicode.BigEndian, unicode.UseBOM), sample),
	"UTF-16LE, no BOM":  encoded(unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), sample),
	"UTF-16BE, no BOM":  encoded(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), sample),
	"Windows-1252":      encoded(charmap.Windows1252, sample),
	"semicolons":        changed(",", ";"),
	"sep line":          "sep=|\r\n" + changed(",", "|"),
	"CR":                changed("\n", "\r"),
	"no last line end":  strings.TrimSuffix(sample, "\n"),
	"Ctrl-Z":            sample + "\x1a",
	"blank rows":        "\n,,\n" + changed("\n", "\n\n , ,\n"),
	"title":             "Our \"users, by name\n\n" + changed(",", ";"),
	"E-Mail":            changed("email", "E-Mail", "id", "ID", "full name", " Full  Name"),
	"Email Address":     changed("email", "\"Email\nAddress\""),
	"stray spaces":      changed(",", " ,\u00a0", "ada@example.com", "\u200bAda@Example.COM"),
	"quotes":            changed("ada@example.com,007", `"ada@example.com", "007"`),
	"short row":         changed("8,", "8"),
	"padded rows":       changed("\n", ",,\n"),
	"index column":      changed("email", ",email", "ada@", "0,ada@", "bob@", "1,bob@"),
	"empty tab cells":   "email\tnote\tid\tfull name\nada@example.com\t\t007\tAdà €\nbob@example.com\t\t8\n",
	"joined exports":    sample + "\ufeff" + changed("bob@", "BOB@", "8,", "8"),
	"duplicate columns": "email,id,full name,ID,E-mail\nada@example.com,007,Adà €,007,ADA@example.com\n,,,8,bob@example.com\n",
}

func TestParseReadsFilesAsPeopleSaveThem(t *testing.T) {
	for name, file := range sameAsSample {
		parsed, err := parseTable([]byte(file), config.Users{})
		if err != nil {
			t.Errorf("%s: %v", name, err)
		} else if got := peopleOf(parsed); !reflect.DeepEqual(got, samplePeople) || parsed.skipped > 0 {
			t.Errorf("%s: got %v, and %d skipped rows", name, got, parsed.skipped)
		}
	}
}

func TestParseAcceptsUnusualContent(t *testing.T) {
	for file, want := range map[string]people{
		"email,id\n":                            {},
		"email\na@example.com":                  {"a@example.com": {"email": "a@example.com"}},
		"id,email\n\"#1\",a@example.com":        {"a@example.com": {"email": "a@example.com", "id": "#1"}},
		"email;a,b\na@example.com;1,5":          {"a@example.com": {"email": "a@example.com", "a,b": "1,5"}},
		"email,x\na@example.com,\"1,\"\"\n2\"":  {"a@example.com": {"email": "a@example.com", "x": "1,\"\n2"}},
		"email,id\na@example.com,1\nb@b.test,1": {"a@example.com": {"email": "a@example.com", "id": "1"}, "b@b.test": {"email": "b@b.test", "id": "1"}},
	} {
		if parsed, err := parseTable([]byte(file), config.Users{}); err != nil {
			t.Errorf("%q: %v", file, err)
		} else if got := peopleOf(parsed); !reflect.DeepEqual(got, want) {
			t.Errorf("%q: got %v, want %v", file, got, want)
		}
	}
}

func TestParseReportsRowsThatNameNobody(t *testing.T) {
	parsed, err := parseTable([]byte("0,sorted@example.com\nid,email\n1,ada@example.com\n2,\n\n3,Bob <bob@example.com>\n #4,gone@example.com\nTotal\n"), config.Users{})
	if err != nil {
		t.Fatal(err)
	}
	var lines []int
	for _, row := range parsed.firstSkipped {
		lines = append(lines, row.line)
	}
	if want := []int{1, 4, 6, 7, 8}; !slices.Equal(lines, want) || len(parsed.rows) != 1 {
		t.Errorf("skipped lines %v and kept %v; want %v and only Ada", lines, peopleOf(parsed), want)
	}
}

var refused = []struct {
	file string
	line int
	says string
}{
	{"", 1, "no address column"},
	{"ada@example.com,SECRET\n", 1, "no address column"},
	{"Users\n\nemail,key\nada@example.com,SECRET\n\nADA@example.com,other\n", 6, "also on line 4"},
	{"email,key\rada@example.com,SECRET\rada@example.com\r", 3, "also on line 2"},
	{"email,key,Key\nada@example.com,SECRET,other\n", 2, "columns 2 and 3"},
	{"email,E-Mail\nada@example.com,bob@example.com\n", 2, "columns 1 and 2"},
	{"email,name,key,\nada@example.com,Lovelace, Ada,SECRET\n", 2, "has 4 values"},
	{"Users\nemail,key\nada@example.com,\"SECRET\nbob@example.com,other\n", 3, "quotation mark"},
	{"email,key\nSECRET,ada@example.com\n", 2, "no row is usable"},
	{"email,id,key\nada@example.com,1,SECRET\nemail,key,id\nbob@example.com,SECRET,2\n", 3, "looks like a header"},
	{"email,id\nada@example.com,1.23457E+15\n", 2, "id was reformatted"},
	{"email,id\nada@example.com,1001.0\n", 2, "id was reformatted"},
	{"email,key\nada@example.com,é\nbob@example.com,SECRET\xe9\n", 3, "not UTF-8"},
	{"email,key\nada@example.com,SECRET\x81\n", 2, "neither UTF-8"},
	{"\xff\xfee\x00\n\x00a", 2, "cut short"},
	{"PK\x03\x04\x14\x00\x06\x00\x81\xc3\xa9", 1, "workbook"},
	{"email" + strings.Repeat(",x", maxColumns), 1, "1000 columns"},
	{"email\n" + strings.Repeat(",", maxLineBytes+1), 2, "longer than 1 MiB"},
}

func TestParseRefusesAmbiguousFilesByLine(t *testing.T) {
	for _, test := range refused {
		_, err := parseTable([]byte(test.file), config.Users{})
		fault, ok := errors.AsType[*lineError](err)
		if !ok || fault.line != test.line || !strings.Contains(fault.text, test.says) || strings.Contains(fault.text, "SECRET") {
			t.Errorf("%.60q: got %v; want line %d with %q and no values", test.file, err, test.line, test.says)
		}
	}
}

// FuzzParse checks that a refusal has a line, and that whatever is accepted
// reads the same once it is saved as a clean file.
func FuzzParse(f *testing.F) {
	for _, file := range sameAsSample {
		f.Add([]byte(file))
	}
	for _, test := range refused {
		f.Add([]byte(test.file[:min(len(test.file), 200)]))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		parsed, err := parseTable(data, config.Users{})
		if err != nil {
			if fault, ok := errors.AsType[*lineError](err); !ok || fault.line < 1 || fault.line > len(data)+1 {
				t.Fatalf("refused without a line: %v", err)
			}
			return
		}
		got := peopleOf(parsed)
		for email, attributes := range got {
			if normal, _ := address.Normalize(email); normal != email || attributes[emailAttribute] != email {
				t.Fatalf("account %q has the attributes %q", email, attributes)
			}
		}
		clean := saveClean(t, parsed.attributes, got)
		if again, err := parseTable([]byte(clean), config.Users{}); err != nil || !reflect.DeepEqual(peopleOf(again), got) {
			t.Fatalf("saved again as %q, it reads differently: %v", clean, err)
		}
	})
}

// saveClean puts an unnamed column first, so that no row begins like a comment.
func saveClean(t *testing.T, columns []string, all people) string {
	rows := [][]string{append([]string{""}, columns...)}
	for _, attributes := range all {
		cells := []string{""}
		for _, name := range columns {
			cells = append(cells, attributes[name])
		}
		rows = append(rows, cells)
	}
	clean := new(strings.Builder)
	clean.WriteString("sep=,\n")
	if err := csv.NewWriter(clean).WriteAll(rows); err != nil {
		t.Fatal(err)
	}
	return clean.String()
}
