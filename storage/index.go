package storage

// Index finds the records of a [Table] by one of their fields.
type Index[T any] struct {
	name  string
	value func(*T) string // never holds a NUL; empty leaves the record out
}

// Keys returns, in order, up to limit keys that follow after and whose records
// have this value.
func (x *Index[T]) Keys(r Reader, value, after string, limit int) ([]string, error) {
	prefix := value + "\x00"
	entries, err := r.Scan(x.name, prefix+successor(after), value+"\x01", limit)
	if err != nil {
		return nil, err
	}
	keys := make([]string, len(entries))
	for i, entry := range entries {
		keys[i] = entry.Key[len(prefix):]
	}
	return keys, nil
}

func (x *Index[T]) entry(key string, record *T) string {
	if record == nil {
		return ""
	}
	value := x.value(record)
	if value == "" {
		return ""
	}
	return value + "\x00" + key
}
