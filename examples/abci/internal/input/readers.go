package input

import (
	"cmp"
	"encoding/json"
	"strconv"
	"strings"
	"time"
)

// A Reader takes one JSON value. Every Reader except that of [Keep] ignores a value that is absent or null, so that the
// default stays in place.
type Reader func(Value) error

// Fields has the reader of each key of an object. Keys match in any case, as in package json.
type Fields map[string]Reader

// Object reads an object that has no other keys.
func Object(fields Fields) Reader {
	return OpenObject(fields, Unknown)
}

// Unknown is the Reader for a key that is not known. It refuses any value.
func Unknown(v Value) error { return v.Errorf("unknown field %.80q", v.path) }

// OpenObject reads an object, and gives the values of all other keys to others.
func OpenObject(fields Fields, others Reader) Reader {
	return expect('{', "an object", func(v Value) error {
		seen := make(map[string]bool)
		for key, value := range v.members() {
			name := key.lenientText()
			value.path = strings.TrimPrefix(v.path+"."+name, ".")
			if err := CheckName(name); err != nil {
				return key.Errorf("the key %w", err)
			}
			read := others
			for field := range fields {
				if !strings.EqualFold(field, name) {
					continue
				}
				if seen[field] {
					return key.Errorf("%.80q is given twice", name)
				}
				seen[field] = true
				read = fields[field]
			}
			if err := read(value); err != nil {
				return err
			}
		}
		return nil
	})
}

// Array reads each element of an array.
func Array(each Reader) Reader {
	return expect('[', "an array", func(v Value) error {
		for element := range v.elements() {
			if err := each(element); err != nil {
				return err
			}
		}
		return nil
	})
}

// Ignore takes any value.
func Ignore(Value) error { return nil }

// Keep stores a value, to be read later.
func Keep(into *Value) Reader {
	return func(v Value) error {
		*into = v
		return nil
	}
}

// Text reads any string.
func Text(into *string) Reader {
	return expect('"', "a string", func(v Value) error {
		*into = v.lenientText()
		return nil
	})
}

// Name reads a string that passes [CheckName], and has no space at either end.
func Name(into *string) Reader {
	return Parsed(into, "a name without a space at either end", func(name string) (string, error) {
		if strings.TrimSpace(name) != name {
			return "", strconv.ErrSyntax
		}
		return name, CheckName(name)
	})
}

// Parsed reads a string by a function. If that fails, the error says that the string is not what is wanted.
func Parsed[T any](into *T, wanted string, parse func(string) (T, error)) Reader {
	return expect('"', "a string", func(v Value) (err error) {
		text := v.lenientText()
		*into, err = parse(text)
		if err == nil {
			return nil
		}
		if err := CheckName(text); err != nil {
			return v.Errorf("%s: %w", v.path, err)
		}
		return v.Errorf("%s is %.80q, not %s", v.path, text, wanted)
	})
}

// Time reads a time by RFC 3339.
func Time(into *time.Time) Reader {
	return Parsed(into, "a time such as 2026-01-31T12:00:00Z", func(text string) (time.Time, error) { return time.Parse(time.RFC3339, text) })
}

// Duration reads a string such as "100ms".
func Duration(into *time.Duration) Reader {
	return Parsed(into, "a duration such as 100ms", time.ParseDuration)
}

// An integer is a type that [Number] can fill.
type integer interface{ ~int | ~int64 | ~uint64 }

// Number reads a whole number in any spelling, without quotes.
func Number[T integer](into *T) Reader {
	return expect('0', "a whole number", func(v Value) (err error) {
		digits, err := v.Canonical()
		if err != nil {
			return err
		}
		*into, err = parseInteger[T](string(digits))
		if err != nil {
			return v.Errorf("%s is %.80s, which is not whole, or is out of range", v.path, v.Bytes())
		}
		return nil
	})
}

// QuotedNumber is [Number], but also takes digits in a string, as CometBFT writes them.
func QuotedNumber[T integer](into *T) Reader {
	return func(v Value) error {
		if v.IsString() {
			return Parsed(into, "a whole number in range", parseInteger[T])(v)
		}
		return Number(into)(v)
	}
}

func parseInteger[T integer](digits string) (T, error) {
	if unsigned := T(0)-1 > 0; unsigned {
		number, err := strconv.ParseUint(digits, 10, 64)
		return T(number), err
	}
	number, err := strconv.ParseInt(digits, 10, 64)
	if int64(T(number)) != number {
		return 0, strconv.ErrRange
	}
	return T(number), err
}

// expect returns a reader of one kind of value.
func expect(kind byte, wanted string, read Reader) Reader {
	return func(v Value) error {
		switch {
		case !v.Given():
			return nil
		case v.kind() == kind:
			return read(v)
		}
		found := map[byte]string{'{': "an object", '[': "an array", '"': "a string", '0': "a number", 't': "true or false"}[v.kind()]
		return v.Errorf("%q has %s, where it needs %s", cmp.Or(v.path, "the file"), found, wanted)
	}
}

// kind returns the first byte of v, but '0' for every number and 't' for both truth values.
func (v Value) kind() byte {
	switch first := v.text[v.from]; first {
	case '{', '[', '"', 'n':
		return first
	case 't', 'f':
		return 't'
	}
	return '0'
}

// lenientText returns the content of a string, with U+FFFD for what is no character.
func (v Value) lenientText() (text string) {
	_ = json.Unmarshal(v.Bytes(), &text) // it is a valid string
	return text
}
