package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"reflect"
	"slices"
	"strings"
)

// decodeStrictly refuses unknown or repeated keys and trailing text, and names the line of an error if it can.
// It does not look into the value of the key opaque.
func decodeStrictly(text []byte, value any, opaque string) error {
	line := func(offset int64) int { return 1 + bytes.Count(text[:min(offset, int64(len(text)))], []byte("\n")) }
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.DisallowUnknownFields()
	err := decoder.Decode(value)
	if bad, ok := errors.AsType[*json.SyntaxError](err); ok {
		return fmt.Errorf("line %d: %w", line(bad.Offset), err)
	}
	if bad, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		return fmt.Errorf("line %d: %q has a %s, where it needs %s", line(bad.Offset), bad.Field, bad.Value, jsonKind(bad.Type))
	}
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return errors.New("it is empty, or ends too early")
	}
	if err != nil {
		return err
	}
	if end := decoder.InputOffset(); len(bytes.TrimSpace(text[end:])) > 0 {
		return fmt.Errorf("there is text after the closing brace in line %d", line(end))
	}
	decoder = json.NewDecoder(bytes.NewReader(text))
	if err := refuseRepeats(decoder, opaque); err != nil {
		return fmt.Errorf("line %d: %w", line(decoder.InputOffset()), err)
	}
	return nil
}

// refuseRepeats reads one value. It ignores the case of keys, as decoding does.
func refuseRepeats(decoder *json.Decoder, opaque string) error {
	open, err := decoder.Token()
	if _, nested := open.(json.Delim); !nested {
		return err
	}
	var seen []string
	for decoder.More() {
		var key string
		if open == json.Delim('{') {
			token, err := decoder.Token()
			if err != nil {
				return err
			}
			key, _ = token.(string)
			if slices.ContainsFunc(seen, func(other string) bool { return strings.EqualFold(key, other) }) {
				return fmt.Errorf("%q is given twice", key)
			}
			seen = append(seen, key)
		}
		if strings.EqualFold(key, opaque) {
			err = decoder.Decode(new(json.RawMessage))
		} else {
			err = refuseRepeats(decoder, opaque)
		}
		if err != nil {
			return err
		}
	}
	_, err = decoder.Token()
	return err
}

// jsonKind says what a Go type is in JSON.
func jsonKind(t reflect.Type) string {
	switch t.Kind() {
	case reflect.Struct:
		return "an object"
	case reflect.Slice:
		return "an array"
	case reflect.String:
		return "a string"
	default:
		return fmt.Sprintf("a whole number (%v)", t.Kind())
	}
}
