package input

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
	"unicode"
	"unicode/utf8"
)

// A Value is a part of a valid JSON text. It copies nothing, so the text may be large, and it knows its line and its name.
// The zero Value stands for one that is absent.
type Value struct {
	text     []byte
	from, to int
	// path has the keys that lead to it, joined by dots.
	path string
}

// Parse checks the syntax of a JSON text, and returns all of it.
func Parse(text []byte) (Value, error) {
	text = bytes.TrimRightFunc(text, unicode.IsSpace)
	if !json.Valid(text) {
		return Value{}, syntaxError(text)
	}
	return Value{text: text, from: skipSpace(text, 0), to: len(text)}, nil
}

func syntaxError(text []byte) error {
	err := json.Unmarshal(text, new(struct{}))
	bad, ok := errors.AsType[*json.SyntaxError](err)
	if !ok {
		return err
	}
	if int(bad.Offset) == len(text) && isCutShort(text) {
		return errors.New("it is empty, or ends too early")
	}
	at := int(bad.Offset) - 1
	place := Value{text: text, from: at}
	// A curly quote does not end a string, so the parser stumbles only later.
	earlier := FirstCulprit(text[bytes.LastIndexByte(text[:at], '\n')+1 : at])
	switch kind := Culprit(text[at:]); {
	case kind != "":
		return place.Errorf("there is %s, which JSON does not allow here", kind)
	case json.Valid(text[:at]):
		return place.Errorf("there is text after the closing brace")
	case text[at] == '/' || text[at] == '#':
		return place.Errorf("%w; JSON has no comments", err)
	case (text[at] == '}' || text[at] == ']') && bytes.HasSuffix(bytes.TrimSpace(text[:at]), []byte(",")):
		return place.Errorf("%w; JSON has no comma after the last item", err)
	case text[at] >= utf8.RuneSelf:
		r, _ := utf8.DecodeRune(text[at:])
		return place.Errorf("invalid character %q (%U)", r, r)
	case earlier != "":
		return place.Errorf("%w; the line has %s", err, earlier)
	}
	return place.Errorf("%w", err)
}

func isCutShort(text []byte) bool {
	err := json.NewDecoder(bytes.NewReader(text)).Decode(new(struct{}))
	return errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF)
}

// Errorf returns an error that begins with the line of v.
func (v Value) Errorf(format string, args ...any) error {
	line := 1 + bytes.Count(v.text[:v.from], []byte("\n"))
	return fmt.Errorf("line %d: %w", line, fmt.Errorf(format, args...))
}

// Name returns the keys that lead to v, joined by dots.
func (v Value) Name() string { return v.path }

// Bytes returns v as it is written, or nil if it is absent.
func (v Value) Bytes() []byte { return v.text[v.from:v.to] }

// Given reports whether v is neither absent nor null.
func (v Value) Given() bool { return v.text != nil && v.text[v.from] != 'n' }

// IsString reports whether v is a string.
func (v Value) IsString() bool { return v.Given() && v.text[v.from] == '"' }

// members yields the keys and values of an object.
func (v Value) members() iter.Seq2[Value, Value] {
	return func(yield func(key, value Value) bool) {
		for at := skipSpace(v.text, v.from+1); v.text[at] != '}'; {
			key := v.partAt(at)
			colon := skipSpace(v.text, key.to)
			value := v.partAt(skipSpace(v.text, colon+1))
			if !yield(key, value) {
				return
			}
			at = skipComma(v.text, value.to)
		}
	}
}

// elements yields those of an array.
func (v Value) elements() iter.Seq[Value] {
	return func(yield func(Value) bool) {
		for at := skipSpace(v.text, v.from+1); v.text[at] != ']'; {
			element := v.partAt(at)
			if !yield(element) {
				return
			}
			at = skipComma(v.text, element.to)
		}
	}
}

// partAt returns the value within v that begins at an offset.
func (v Value) partAt(from int) Value {
	return Value{text: v.text, from: from, to: skipValue(v.text, from), path: v.path}
}

// The following functions return the offset after the part that they skip. The text is valid JSON, so every string,
// object and array that begins also ends.

func skipSpace(text []byte, at int) int {
	for text[at] <= ' ' {
		at++
	}
	return at
}

func skipComma(text []byte, at int) int {
	at = skipSpace(text, at)
	if text[at] == ',' {
		return skipSpace(text, at+1)
	}
	return at
}

func skipString(text []byte, at int) int {
	for at++; text[at] != '"'; at++ {
		if text[at] == '\\' {
			at++
		}
	}
	return at + 1
}

func skipValue(text []byte, at int) int {
	switch text[at] {
	case '"':
		return skipString(text, at)
	case '{', '[':
		return skipNested(text, at)
	}
	for at < len(text) && text[at] > ' ' && text[at] != ',' && text[at] != '}' && text[at] != ']' {
		at++
	}
	return at
}

func skipNested(text []byte, at int) int {
	for depth := 0; ; at++ {
		switch text[at] {
		case '"':
			at = skipString(text, at) - 1
		case '{', '[':
			depth++
		case '}', ']':
			depth--
			if depth == 0 {
				return at + 1
			}
		}
	}
}
