package storage

import (
	"reflect"
	"strconv"
	"strings"
)

// A request whose token is not cached waits for three records, and the CBOR
// library spends most of that time on what records do not use. quickDecode reads
// only what they do: maps with small keys, and in them numbers, text, flags and
// lists. It leaves all else to the library, damage included.

// The major types of CBOR, and the numbers of its two flags.
const (
	cborNumber = 0
	cborText   = 3
	cborList   = 4
	cborMap    = 5
	cborSimple = 7

	cborFalse, cborTrue = 20, 21
)

const (
	// maxQuickKey is the first key that the set of those seen has no bit for.
	maxQuickKey = 64
	// maxQuickItems bounds what a damaged length can allocate.
	maxQuickItems = 1024
)

// layout says in which field of a struct each key belongs.
type layout [maxQuickKey]struct {
	known  bool
	index  int
	nested *layout // of a field that is a struct
}

// layoutOf returns nil unless t is a struct.
func layoutOf(t reflect.Type) *layout {
	if t.Kind() != reflect.Struct {
		return nil
	}
	l := new(layout)
	for field := range t.Fields() {
		name, _, _ := strings.Cut(field.Tag.Get("cbor"), ",")
		if key, err := strconv.Atoi(name); err == nil && key < maxQuickKey {
			l[key].known, l[key].index, l[key].nested = true, field.Index[0], layoutOf(field.Type)
		}
	}
	return l
}

// quickDecode reports whether it could fill in record. All of the record's
// strings share one copy of value.
func quickDecode(value []byte, record reflect.Value, l *layout) bool {
	if len(value) > MaxValueSize { // a damaged length, and not worth a copy
		return false
	}
	rest := unread(value)
	return rest.item(record, l) && rest == ""
}

// unread is what is left of a value.
type unread string

// head reads an item's type, and its number or length.
func (u *unread) head() (major byte, n uint64, ok bool) {
	if *u == "" {
		return 0, 0, false
	}
	major, n, *u = (*u)[0]>>5, uint64((*u)[0]&31), (*u)[1:]
	if n < 24 {
		return major, n, true
	}
	width := 1 << (n - 24)
	if width > 8 || width > len(*u) || major == cborSimple {
		return 0, 0, false
	}
	n = 0
	for i := range width {
		n = n<<8 | uint64((*u)[i])
	}
	*u = (*u)[width:]
	return major, n, true
}

func (u *unread) item(into reflect.Value, l *layout) bool {
	major, n, ok := u.head()
	switch kind := into.Kind(); {
	case !ok:
		return false
	case major == cborText && kind == reflect.String && n <= uint64(len(*u)):
		into.SetString(string((*u)[:n]))
		*u = (*u)[n:]
	case major == cborNumber && kind == reflect.Uint64:
		into.SetUint(n)
	case major == cborNumber && into.CanInt() && int64(n) >= 0 && !into.OverflowInt(int64(n)):
		into.SetInt(int64(n))
	case major == cborSimple && kind == reflect.Bool && (n == cborFalse || n == cborTrue):
		into.SetBool(n == cborTrue)
	case major == cborList && kind == reflect.Slice && 0 < n && n <= maxQuickItems:
		return u.items(into, int(n))
	case major == cborMap && l != nil:
		return u.fields(into, l, n)
	default:
		return false
	}
	return true
}

func (u *unread) items(into reflect.Value, count int) bool {
	into.Grow(count)
	into.SetLen(count)
	into.SetCap(count) // records are shared, so an append must copy
	for i := range count {
		if !u.item(into.Index(i), nil) {
			return false
		}
	}
	return true
}

func (u *unread) fields(into reflect.Value, l *layout, count uint64) bool {
	var seen uint64
	for range count {
		major, key, ok := u.head()
		if !ok || major != cborNumber || key >= maxQuickKey || !l[key].known || seen&(1<<key) != 0 {
			return false
		}
		if seen |= 1 << key; !u.item(into.Field(l[key].index), l[key].nested) {
			return false
		}
	}
	return true
}
