package input

import (
	"bytes"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// Canonical returns the one spelling that all JSON texts of the same meaning share. A chain's identity covers it, so it never changes:
//
//   - There is no space between tokens, and the keys of an object rise by their UTF-8 bytes.
//   - A string escapes only the quote and the backslash, as \" and \\, and the characters below U+0020, as \u00xx in small letters.
//   - A number keeps its exact value. It has no needless zero or sign, and no exponent unless it would need more than
//     maxPadding zeros. Then it is its digits without a point, "e", and the exponent.
//
// It refuses what has no certain meaning: a key that is given twice, and half of a surrogate pair. An absent value gives nil.
func (v Value) Canonical() ([]byte, error) {
	if v.text == nil {
		return nil, nil
	}
	if !utf8.Valid(v.Bytes()) {
		return nil, v.Errorf("%s is not UTF-8", v.path)
	}
	return v.appendCanonical(make([]byte, 0, v.to-v.from))
}

// maxPadding exceeds the 78 digits of 2²⁵⁶, so no amount gets an exponent.
const maxPadding = 100

func (v Value) appendCanonical(out []byte) (_ []byte, err error) {
	switch v.kind() {
	case '{':
		return v.appendObject(out)
	case '[':
		out = append(out, '[')
		empty := len(out)
		for element := range v.elements() {
			if len(out) > empty {
				out = append(out, ',')
			}
			out, err = element.appendCanonical(out)
			if err != nil {
				return nil, err
			}
		}
		return append(out, ']'), nil
	case '"':
		content, err := v.content()
		return appendString(out, content), err
	case '0':
		return v.appendNumber(out)
	}
	return append(out, v.Bytes()...), nil
}

// appendObject finds the members before it writes any, so that sorting moves no text.
func (v Value) appendObject(out []byte) (_ []byte, err error) {
	type member struct {
		key   []byte
		value Value
	}
	members := make([]member, 0, 8) // on the stack, for most objects
	for key, value := range v.members() {
		content, err := key.content()
		if err != nil {
			return nil, err
		}
		members = append(members, member{content, value})
	}
	slices.SortStableFunc(members, func(a, b member) int { return bytes.Compare(a.key, b.key) })
	out = append(out, '{')
	for i, m := range members {
		if i > 0 && bytes.Equal(m.key, members[i-1].key) {
			return nil, m.value.Errorf("the key %.80q is given twice", m.key)
		}
		if i > 0 {
			out = append(out, ',')
		}
		out = append(appendString(out, m.key), ':')
		out, err = m.value.appendCanonical(out)
		if err != nil {
			return nil, err
		}
	}
	return append(out, '}'), nil
}

// content returns the characters of a string.
func (v Value) content() ([]byte, error) {
	written := v.text[v.from+1 : v.to-1]
	if bytes.IndexByte(written, '\\') < 0 {
		return written, nil
	}
	for rest := written; len(rest) > 0; {
		size := 1
		switch first := escapedUnit(rest); {
		case !utf16.IsSurrogate(first):
			if rest[0] == '\\' {
				size++
			}
		case utf16.DecodeRune(first, escapedUnit(rest[unitBytes:])) == utf8.RuneError:
			return nil, v.Errorf("a string has the lone surrogate %s, which is half of a character", rest[:unitBytes])
		default:
			size = 2 * unitBytes
		}
		rest = rest[size:]
	}
	return []byte(v.lenientText()), nil
}

const unitBytes = len(`\u0000`)

// escapedUnit returns the value of an escape such as \u00e9 at the start of text, or else 0.
func escapedUnit(text []byte) rune {
	if !bytes.HasPrefix(text, []byte(`\u`)) {
		return 0
	}
	unit, _ := strconv.ParseUint(string(text[2:unitBytes]), 16, 16) // the text is valid
	return rune(unit)
}

func appendString(out, content []byte) []byte {
	out = append(out, '"')
	for _, b := range content {
		switch {
		case b == '"' || b == '\\':
			out = append(out, '\\', b)
		case b < ' ':
			out = fmt.Appendf(out, `\u%04x`, b)
		default:
			out = append(out, b)
		}
	}
	return append(out, '"')
}

func (v Value) appendNumber(out []byte) ([]byte, error) {
	number, negative := strings.CutPrefix(strings.ToLower(string(v.Bytes())), "-")
	number, power, hasPower := strings.Cut(number, "e")
	whole, fraction, _ := strings.Cut(number, ".")
	padded := strings.TrimLeft(whole+fraction, "0")
	digits := strings.TrimRight(padded, "0")
	if digits == "" {
		return append(out, '0'), nil
	}
	// The value is digits times ten to the exponent.
	exponent := int64(len(padded) - len(digits) - len(fraction))
	if hasPower {
		written, err := strconv.ParseInt(power, 10, 32)
		if err != nil {
			return nil, v.Errorf("the exponent of %.80s is out of range", v.Bytes())
		}
		exponent += written
	}
	if negative {
		out = append(out, '-')
	}
	switch point := int64(len(digits)) + exponent; {
	case exponent > maxPadding || point < -maxPadding:
		return fmt.Appendf(out, "%se%d", digits, exponent), nil
	case exponent >= 0:
		return append(out, digits+strings.Repeat("0", int(exponent))...), nil
	case point > 0:
		return append(out, digits[:point]+"."+digits[point:]...), nil
	default:
		return append(out, "0."+strings.Repeat("0", int(-point))+digits...), nil
	}
}

// Is reports whether v has a canonical spelling.
func (v Value) Is(canonical string) bool {
	spelling, err := v.Canonical()
	return err == nil && string(spelling) == canonical
}

// CheckPrecision returns an error that names the first number in v that would change if it were read as a float64 and
// written again. Tools such as jq do that, and the result has a different canonical form.
func (v Value) CheckPrecision() error {
	const exactDigits = 15
	for at := v.from; at < v.to; {
		first := v.text[at]
		if first != '"' && (first < '0' || first > '9') {
			at++
			continue
		}
		part := v.partAt(at)
		at = part.to
		if first == '"' || len(part.Bytes()) <= exactDigits && !bytes.ContainsAny(part.Bytes(), "eE") {
			continue
		}
		float, _ := strconv.ParseFloat(string(part.Bytes()), 64)
		rounded := strconv.AppendFloat(nil, min(float, math.MaxFloat64), 'e', -1, 64)
		if again, _ := (Value{text: rounded, to: len(rounded)}).Canonical(); !part.Is(string(again)) {
			return part.Errorf("%s has the number %.80s, which jq before 1.7 and JavaScript round: a copy that they have written is of another chain",
				v.path, part.Bytes())
		}
	}
	return nil
}
