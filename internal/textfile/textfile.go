// Package textfile reads text as editors and spreadsheets save it.
package textfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"unicode/utf16"
	"unicode/utf8"
)

// ErrEncoding is wrapped by the error of [ReadValid] for text that has something other than characters.
var ErrEncoding = errors.New("the text is not UTF-8")

// Read returns the decoded text of a file of at most limit bytes. Errors name the
// file.
func Read(path string, limit int64) ([]byte, error) {
	text, err := ReadValid(path, limit)
	if errors.Is(err, ErrEncoding) {
		return text, nil
	}
	return text, err
}

// ReadValid is [Read], but names the first line that is in another encoding. Beside that
// error, which wraps [ErrEncoding], it returns what Read would.
func ReadValid(path string, limit int64) ([]byte, error) {
	data, err := readAtMost(path, limit)
	if err != nil {
		return nil, err
	}
	text, err := Decode(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	if order := utf16Order(data); order != nil {
		err = checkUTF16(utf16Units(data, order))
	} else {
		err = checkUTF8(text)
	}
	if err != nil {
		return text, fmt.Errorf("%s: %w", path, err)
	}
	return text, nil
}

func readAtMost(path string, limit int64) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	var data bytes.Buffer
	if info, err := file.Stat(); err == nil && info.Size() <= limit {
		data.Grow(int(info.Size()) + bytes.MinRead) // so that a large file is never copied
	}
	if _, err := data.ReadFrom(io.LimitReader(file, limit+1)); err != nil {
		return nil, err
	}
	if int64(data.Len()) > limit {
		return nil, fmt.Errorf("%s: the file has more than %d bytes", path, limit)
	}
	return data.Bytes(), nil
}

// Decode returns data as UTF-8 with LF line ends and no byte-order mark. It
// knows UTF-16 by its mark, or by the zero byte of a first ASCII character.
// The result may share memory with data.
func Decode(data []byte) ([]byte, error) {
	if order := utf16Order(data); order != nil {
		if len(data)%2 != 0 {
			return nil, errors.New("the text is UTF-16 but ends in the middle of a character")
		}
		data = []byte(string(utf16.Decode(utf16Units(data, order))))
	}
	if before, _, found := bytes.Cut(data, []byte{0}); found {
		return nil, fmt.Errorf("it is not UTF-8 or UTF-16 text: line %d has a zero byte", 1+bytes.Count(before, []byte("\n")))
	}
	data = bytes.TrimLeft(data, "\ufeff")
	for _, end := range []string{"\r\n", "\r"} {
		if bytes.Contains(data, []byte(end)) {
			data = bytes.ReplaceAll(data, []byte(end), []byte("\n"))
		}
	}
	return data, nil
}

func checkUTF8(text []byte) error {
	if utf8.Valid(text) {
		return nil
	}
	for at := 0; ; {
		r, size := utf8.DecodeRune(text[at:])
		if r == utf8.RuneError && size == 1 {
			line := 1 + bytes.Count(text[:at], []byte("\n"))
			return fmt.Errorf("line %d: %w: it has the byte 0x%02X, perhaps of Latin-1 or Windows-1252", line, ErrEncoding, text[at])
		}
		at += size
	}
}

func checkUTF16(units []uint16) error {
	line := 1
	// Only half of a surrogate pair does not come back as it was.
	for i, again := range utf16.Encode(utf16.Decode(units)) {
		if again != units[i] {
			return fmt.Errorf("line %d: %w: it is UTF-16 with the lone surrogate 0x%04X", line, ErrEncoding, units[i])
		}
		if again == '\n' {
			line++
		}
	}
	return nil
}

func utf16Units(data []byte, order binary.ByteOrder) []uint16 {
	units := make([]uint16, len(data)/2)
	for i := range units {
		units[i] = order.Uint16(data[2*i:])
	}
	return units
}

func utf16Order(data []byte) binary.ByteOrder {
	switch {
	case len(data) < 2:
		return nil
	case data[0] == 0xff && data[1] == 0xfe, data[0] != 0 && data[1] == 0:
		return binary.LittleEndian
	case data[0] == 0xfe && data[1] == 0xff, data[0] == 0 && data[1] != 0:
		return binary.BigEndian
	}
	return nil
}
