// Package input reads what people type and edit: JSON and network addresses. Its errors name the cause and
// the line, above all for the mistakes that cannot be seen.
package input

import (
	"bytes"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

// describe names a character that a word processor or a web page puts in, or returns "" for any other.
func describe(r rune) string {
	var kind string
	switch {
	case r == ' ' || r == '\t' || r == '\n' || r == '\r':
		return ""
	case r == '\u00a0' || r == '\u2007' || r == '\u202f':
		kind = "a non-breaking space"
	case r == '\u200b' || r == '\u2060':
		kind = "a zero-width space"
	case r == '\ufeff':
		kind = "a byte-order mark or zero-width space"
	case unicode.IsControl(r):
		kind = "a control character"
	case unicode.IsSpace(r):
		kind = "an unusual space"
	case unicode.In(r, unicode.Cf, unicode.Other_Default_Ignorable_Code_Point):
		kind = "an invisible character"
	case r < utf8.RuneSelf:
		return ""
	case unicode.Is(unicode.Quotation_Mark, r) || strings.ContainsRune("′″´", r):
		kind = "a curly quote"
	case unicode.Is(unicode.Dash, r):
		kind = "a typographic dash"
	case r >= '！' && r <= '～':
		kind = "a full-width character"
	default:
		return ""
	}
	return fmt.Sprintf("%s (%U)", kind, r)
}

// CheckName refuses a name with characters that cannot be seen, or that look like other ones.
func CheckName(name string) error {
	if !utf8.ValidString(name) {
		return fmt.Errorf("%.80q is not UTF-8", name)
	}
	for _, r := range name {
		if kind := describe(r); kind != "" {
			return fmt.Errorf("%.80q has %s", name, kind)
		}
	}
	return nil
}

// CheckWord is [CheckName], and also refuses quotes and spaces.
func CheckWord(word string) error {
	switch err := CheckName(word); {
	case err != nil:
		return err
	case strings.ContainsAny(word, "\"'`"):
		return fmt.Errorf("%.80q has quotes: leave them out", word)
	case strings.ContainsFunc(word, unicode.IsSpace):
		return fmt.Errorf("%.80q has a space", word)
	}
	return nil
}

// Culprit names the character at the start of text, if it is one that is hard to see or to tell from another. Otherwise it returns "".
func Culprit(text []byte) string {
	r, _ := utf8.DecodeRune(text)
	return describe(r)
}

// FirstCulprit is [Culprit] for the first such character anywhere in text.
func FirstCulprit(text []byte) string {
	if at := bytes.IndexFunc(text, func(r rune) bool { return describe(r) != "" }); at >= 0 {
		return Culprit(text[at:])
	}
	return ""
}
