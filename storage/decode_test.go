package storage

import (
	"math/rand"
	"reflect"
	"testing"
	"testing/quick"

	"github.com/fxamacker/cbor/v2"
)

// recordTypes begins with those that a request can wait for.
var recordTypes = []reflect.Type{
	reflect.TypeFor[Secret](), reflect.TypeFor[Registration](), reflect.TypeFor[User](), reflect.TypeFor[Site](),
	reflect.TypeFor[Keyring](), reflect.TypeFor[Claim](), reflect.TypeFor[Consent](), reflect.TypeFor[Subject](),
	reflect.TypeFor[Window](), reflect.TypeFor[Event](), reflect.TypeFor[Change](), reflect.TypeFor[Instant](), reflect.TypeFor[uint64](),
}

// agrees fails the test if quickDecode takes a value and reads it otherwise than
// the library. It reports whether it took it.
func agrees(t testing.TB, recordType reflect.Type, value []byte) bool {
	t.Helper()
	got, want := reflect.New(recordType), reflect.New(recordType)
	if !quickDecode(value, got.Elem(), layoutOf(recordType)) {
		return false
	}
	if err := decoding.Unmarshal(value, want.Interface()); err != nil || !reflect.DeepEqual(got.Interface(), want.Interface()) {
		t.Fatalf("%x as a %v: got %+v, but the library gives %+v, %v", value, recordType, got.Elem(), want.Elem(), err)
	}
	return true
}

// randomRecord encodes a record that has some of its fields, and no negative number.
func randomRecord(t testing.TB, recordType reflect.Type, random *rand.Rand) []byte {
	record, _ := quick.Value(recordType, random)
	var thin func(reflect.Value)
	thin = func(v reflect.Value) {
		switch {
		case v.Kind() == reflect.Struct:
			for _, field := range v.Fields() {
				if thin(field); random.Intn(3) == 0 {
					field.SetZero()
				}
			}
		case v.Kind() == reflect.Slice:
			for i := range v.Len() {
				thin(v.Index(i))
			}
		case v.CanInt():
			v.SetInt(int64(uint64(v.Int()) >> (1 + random.Intn(63))))
		}
	}
	thin(record)
	value, err := cbor.Marshal(record.Interface())
	if err != nil {
		t.Fatal(err)
	}
	return value
}

func TestQuickDecodingAgreesWithTheLibrary(t *testing.T) {
	random := rand.New(rand.NewSource(1))
	for i, recordType := range recordTypes {
		for range 200 {
			value := randomRecord(t, recordType, random)
			if taken := agrees(t, recordType, value); !taken && i < 3 {
				t.Fatalf("%x as a %v was left to the library", value, recordType)
			}
			for range 10 {
				value[random.Intn(min(len(value), 40))] = byte(random.Intn(256))
				agrees(t, recordType, value)
				agrees(t, recordType, value[:random.Intn(len(value))])
			}
		}
	}
}

func TestQuickDecodingCopiesNoOversizeValue(t *testing.T) {
	value, err := cbor.Marshal(User{Email: string(make([]byte, MaxValueSize))})
	if err != nil || agrees(t, reflect.TypeFor[User](), value) {
		t.Fatalf("%d bytes were not left to the library: %v", len(value), err)
	}
}

func FuzzQuickDecode(f *testing.F) {
	random := rand.New(rand.NewSource(1))
	for i, recordType := range recordTypes {
		f.Add(uint8(i), randomRecord(f, recordType, random))
	}
	f.Fuzz(func(t *testing.T, which uint8, value []byte) {
		agrees(t, recordTypes[int(which)%len(recordTypes)], value)
	})
}
