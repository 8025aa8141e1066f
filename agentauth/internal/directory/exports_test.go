package directory

import (
	"errors"
	"strings"
	"testing"

	"golang.org/x/text/encoding/htmlindex"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
)

func active(name string, values ...string) *config.Active {
	return &config.Active{Name: name, Values: values}
}

// outcome is what a file gives: Ada's id and login, or a refusal, and doubts.
type outcome struct{ ada, refusal, doubt string }

func (want outcome) check(t *testing.T, file string, cfg config.Users) {
	t.Helper()
	var got outcome
	parsed, err := parseTable([]byte(file), cfg)
	if fault, ok := errors.AsType[*lineError](err); ok {
		got.refusal = fault.Error()
	} else {
		if account := parsed.account(ada); account != nil {
			got.ada = account.ID + "/" + account.Attributes["login"]
		}
		for _, doubt := range parsed.doubts {
			got.doubt += doubt.Error()
		}
	}
	holds := func(got, want string) bool { return (got == "") == (want == "") && strings.Contains(got, want) }
	if got.ada != want.ada || !holds(got.refusal, want.refusal) || !holds(got.doubt, want.doubt) {
		t.Errorf("%q with %+v:\n got %+v\nwant %+v", file, cfg, got, want)
	}
}

func TestTheAddressColumnIsFound(t *testing.T) {
	for _, name := range []string{"Email Address [Required]", "mail", "userPrincipalName", "user_email", "Primary Email", "E-Mail-Adresse", "profile.email", "Email*"} {
		outcome{ada: "1/a"}.check(t, "ID,"+name+",login,Recovery Email,second factor\n1,ada@example.com,a,home@example.com,email\n", config.Users{})
	}
	outcome{ada: "/"}.check(t, "email,sales@example.com\nada@example.com,member\n", config.Users{})
	const entra = "userPrincipalName,id,mail\nADA@example.com,1,ada@example.com\nbob@example.com,2,\n"
	const guest = "c_home.example#EXT#@example.com,3,c@home.example\n"
	outcome{ada: "1/"}.check(t, entra, config.Users{})
	outcome{refusal: `line 4: columns 1 and 3, "userprincipalname" and "mail", hold different addresses; name the right one with email_column`}.check(t, entra+guest, config.Users{})
	outcome{ada: "1/"}.check(t, entra+guest, config.Users{EmailColumn: "mail"})
	outcome{ada: "1/"}.check(t, entra+guest, config.Users{Active: active("id", "1", "2")})
	outcome{ada: "/"}.check(t, "Mail\nmail,email\nother@example.com,ada@example.com\n", config.Users{})
	outcome{ada: "/"}.check(t, "Email,Email Address\nother@example.com,ada@example.com\n", config.Users{EmailColumn: "email address"})
	outcome{ada: "7/"}.check(t, "Who,id,Staff No. [READ ONLY]\nada@example.com,1,7\n", config.Users{EmailColumn: "who", IDColumn: "Staff No"})
	outcome{refusal: "email_column"}.check(t, "Who,Manager Email\nada@example.com,boss@example.com\n", config.Users{})
	outcome{refusal: `no column "who"`}.check(t, sample, config.Users{EmailColumn: "who"})
	outcome{refusal: "id_column"}.check(t, sample, config.Users{IDColumn: "number"})
	outcome{refusal: "line 3: this looks like a header"}.check(t, "mail,id\nada@example.com,1\nid,mail\n", config.Users{})
}

func TestClosedAccountsAreGone(t *testing.T) {
	enabled := config.Users{Active: active("accountEnabled", "true", "yes")}
	const head = "email,id,accountEnabled\nbob@example.com,2,Yes\n"
	for rows, want := range map[string]outcome{
		"ada@example.com,1,TRUE\n":                           {ada: "1/"},
		"ada@example.com,1,False\n":                          {},
		"ada@example.com,1,\n":                               {},
		"ada@example.com,1,False\nada@example.com,3,True\n":  {ada: "3/"},
		"ada@example.com,3,True\nada@example.com,1,False\n":  {ada: "3/"},
		"ada@example.com,1,False\nada@example.com,3,False\n": {},
		"ada@example.com,1,True\nada@example.com,1,False\n":  {refusal: "also on line 3"},
		"ada@example.com,,False\nada@example.com,1,True\n":   {refusal: "also on line 3"},
	} {
		want.check(t, head+rows, enabled)
	}
	outcome{doubt: "no row is active"}.check(t, "email,accountEnabled\nada@example.com,WAHR\n", enabled)
	outcome{refusal: "which active names"}.check(t, sample, enabled)
	outcome{ada: "/"}.check(t, "email,deleted_at\nada@example.com,NULL\n", config.Users{Active: active("deleted_at", "")})

	for column, value := range map[string]string{"accountenabled": "False", "is_active": "0", "status_[read_only]": "Suspended", "disabled": "t", "deleted_at": "2024-01-01", "useraccountcontrol": "514"} {
		outcome{ada: "/", doubt: `line 2: the column "` + column}.check(t, "email,"+column+"\nada@example.com,"+value+"\n", config.Users{})
	}
	outcome{ada: "/"}.check(t, "email,user_status,state,active\nada@example.com,0,Ohio,true\n", config.Users{})
}

func TestNullIsEmpty(t *testing.T) {
	for _, null := range []string{"NULL", `"NULL"`, "null", `\N`, "(null)", "None", "NaN", "#N/A"} {
		outcome{ada: "/"}.check(t, "email,id,login\nada@example.com,"+null+","+null+"\n", config.Users{})
	}
	outcome{ada: "/nullah"}.check(t, "email,login\nada@example.com,nullah\n", config.Users{})
	outcome{ada: "/nan", doubt: `line 2: the column "login"`}.check(t, "email,login\nada@example.com,nan\n", config.Users{})
}

func savedIn(label, login string) string {
	in, _ := htmlindex.Get(label)
	return encoded(in, "email,login\nbob@example.com,bob\nada@example.com,"+login+"\n")
}

func TestOtherEncodingsNeedTheirName(t *testing.T) {
	for label, logins := range map[string][]string{
		"windows-1251": {"Иван Петров", "Ян", "Лев"},
		"koi8-r":       {"Иван"},
		"ibm866":       {"Иван"},
		"windows-1253": {"Νίκος"},
		"windows-1255": {"דוד"},
		"windows-1256": {"محمد"},
		"windows-874":  {"สมชาย"},
		"windows-1250": {"Michał", "Łukasz Wąs"},
		"macintosh":    {"José", "Müller"},
		"gbk":          {"张伟", "李", "王小明"},
		"big5":         {"陳大文"},
		"euc-kr":       {"김민준", "김"},
		"shift_jis":    {"山田", "さくら"},
		"euc-jp":       {"山田"},
		"iso-2022-jp":  {"山田"},
	} {
		for _, login := range logins {
			outcome{refusal: "line 3: "}.check(t, savedIn(label, login), config.Users{})
			outcome{refusal: "name its encoding"}.check(t, savedIn(label, login), config.Users{})
			outcome{ada: "/" + login}.check(t, savedIn(label, login), config.Users{Encoding: label})
		}
	}
}

func TestWesternTextNeedsNoName(t *testing.T) {
	for _, login := range []string{
		"José", "Conceição", "Þórður", "Hämäläinen", "GRÖSSE Größe", "O’Brien – Ærø", "„Strauß“", "«\u00a0Zoé\u00a0»", "à", "CAFÉ® Zoé", "£5 §12 m²", "pä§w0rt", "Nº 1ª",
	} {
		outcome{ada: "/" + login, doubt: "line 3: the file is not UTF-8, and was read as Windows-1252"}.check(t, savedIn("windows-1252", login), config.Users{})
		outcome{ada: "/" + login}.check(t, savedIn("windows-1252", login), config.Users{Encoding: "latin1"})
	}
}

func TestContentThatContradictsItsEncoding(t *testing.T) {
	cyrillic := config.Users{Encoding: "windows-1251"}
	outcome{refusal: "line 2: this line is not UTF-8"}.check(t, "email,login\nada@example.com,José\xa0\n", config.Users{})
	outcome{refusal: "line 3: this line is not UTF-8"}.check(t, savedIn("latin1", "José"), config.Users{Encoding: "utf-8"})
	outcome{refusal: "line 3: this line is not euc-kr"}.check(t, savedIn("latin1", "José"), config.Users{Encoding: "euc-kr"})
	outcome{ada: "/Иван"}.check(t, utf8Mark+savedIn("utf-8", "Иван"), cyrillic)
	outcome{ada: "/Иван"}.check(t, savedIn("utf-16le", "Иван"), cyrillic)
	outcome{ada: "/Иван", doubt: "remove encoding"}.check(t, savedIn("utf-8", "Иван"), cyrillic)
	outcome{ada: "/Иван", doubt: "line 4: this line looks like UTF-8"}.check(t, savedIn("windows-1251", "Иван")+"c@example.com,Пётр\n", cyrillic)
	outcome{ada: "/Jos\ufffd", doubt: "lost a character"}.check(t, savedIn("utf-8", "Jos\ufffd"), config.Users{})
}

func TestWhatMayBeMisreadIsDoubted(t *testing.T) {
	const head = "email,id,name,login\n"
	for rows, want := range map[string]outcome{
		"ada@example.com,1,Lovelace, Ada,\n":                {ada: "1/Ada", doubt: "line 2: the row has more separators"},
		"ada@example.com,1,ada\n":                           {ada: "1/", doubt: "line 2: the row has fewer values"},
		"ada@example.com,1,,a\nbob@example.com,1,,b\n":      {ada: "1/a", doubt: "line 3: an earlier row has the same id"},
		"ada@example.com,1,,a\ncountess@example.com,1,,a\n": {ada: "1/a"},
		"bob@example.com,2,,\"b\nada@example.com,1,,a\"\n":  {doubt: "close the quotation mark"},
		"ada@example.com,1,,#NV\n":                          {ada: "1/"},
		"ada@example.com,1,,jÃ¼rgen\n":                      {ada: "1/jÃ¼rgen", doubt: "twice"},
		"ada@example.com,1,,1.23E+15\n":                     {ada: "1/1.23E+15", doubt: "lost its digits"},
		"ada@example.com,1,,a\nmail,id,login,name\n":        {refusal: "line 3: this looks like a header"},
		"ada@example.com,1,,a\n,8,,mail\n":                  {ada: "1/a"},
	} {
		want.check(t, head+rows, config.Users{})
	}
	for _, login := range []string{"-", "NONE", "(blank)", "????", "########", "#ZAHL!", "System.Object[]", "[object Object]"} {
		outcome{ada: "1/" + login, doubt: "write for none"}.check(t, head+"ada@example.com,1,,"+login+"\n", config.Users{})
	}
}
