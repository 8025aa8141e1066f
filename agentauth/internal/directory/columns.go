package directory

import (
	"slices"
	"strings"
	"unicode"
)

// otherAddressNames is what exports call the address, by [bareName]. These
// count only in a file with no column named email.
var otherAddressNames = strings.Fields(`
	email emailaddress emailaddr emailid emailaddresses mail mailaddress userprincipalname upn
	useremail useremailaddress usermail primaryemail primaryemailaddress emailprimary primarysmtpaddress windowsemailaddress
	workemail workemailaddress emailwork businessemail companyemail accountemail loginemail memberemail profileemail
	employeeemail email1value emailadresse mailadresse emailadres adresseemail adressemail courriel
	correo correoelectrónico indirizzoemail endereçodeemail epost epostadress sähköposti
	почта электроннаяпочта 邮箱 电子邮件 電子郵件 メール メールアドレス 이메일`)

// title is a header's cell in lower case, with _ for its spaces.
type title string

func titlesOf(cells []string) []title {
	titles := make([]title, len(cells))
	for i, cell := range cells {
		titles[i] = titleOf(cell)
	}
	return withoutEmptyTail(titles)
}

func titleOf(cell string) title {
	return title(strings.Join(strings.FieldsFunc(strings.ToLower(cell), isBlank), "_"))
}

// attribute returns the name under which placeholders know a column.
func (t title) attribute() string {
	switch strings.Map(dropJoiner, string(t)) {
	case "email", "emailaddress":
		return emailAttribute
	default:
		return string(t)
	}
}

// bareName drops punctuation, and a note such as "[Required]" or "(read only)".
func (t title) bareName() string {
	name := string(t)
	if note := strings.IndexAny(name, "[("); note > 0 {
		name = name[:note]
	}
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return r
		}
		return -1
	}, name)
}

func dropJoiner(r rune) rune {
	if r == '_' || unicode.Is(unicode.Dash, r) {
		return -1
	}
	return r
}

func isAddress(t title) bool      { return t.attribute() == emailAttribute }
func isOtherAddress(t title) bool { return slices.Contains(otherAddressNames, t.bareName()) }

// columnsWhere returns the indexes of the titles that match.
func columnsWhere(titles []title, match func(title) bool) (columns []int) {
	for i, t := range titles {
		if match(t) {
			columns = append(columns, i)
		}
	}
	return columns
}

// columnsNamed finds the columns that an option names: exactly, or else by
// their bare name.
func columnsNamed(titles []title, name string) []int {
	wanted := titleOf(name)
	if exact := columnsWhere(titles, func(t title) bool { return t == wanted }); exact != nil {
		return exact
	}
	return columnsWhere(titles, func(t title) bool { return t != "" && t.bareName() == wanted.bareName() })
}
