package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"strings"
)

// settings are changes to a TOML file that the application's init command wrote. Each has the
// form "section.key=value", without quotes.
type settings []string

func (s *settings) String() string { return strings.Join(*s, " ") }

func (s *settings) Set(setting string) error {
	if !strings.Contains(setting, "=") {
		return errors.New("want section.key=value")
	}
	*s = append(*s, setting)
	return nil
}

// applyTo edits the file as a person would, and keeps all its other lines.
func (s settings) applyTo(file string) error {
	content, err := os.ReadFile(file)
	if err != nil {
		return err
	}
	lines := strings.Split(string(content), "\n")
	for _, setting := range s {
		name, value, _ := strings.Cut(setting, "=")
		if !replaceValue(lines, name, value) {
			return fmt.Errorf("%s has no setting %s", file, name)
		}
	}
	return os.WriteFile(file, []byte(strings.Join(lines, "\n")), 0o600)
}

// replaceValue reports whether the lines have the setting. A value that was in quotes stays so.
func replaceValue(lines []string, name, value string) bool {
	section := ""
	for i, line := range lines {
		if strings.HasPrefix(line, "[") {
			section = strings.Trim(line, "[]") + "."
		}
		key, old, _ := strings.Cut(line, " = ")
		if section+key != name {
			continue
		}
		if strings.HasPrefix(old, `"`) {
			value = fmt.Sprintf("%q", value)
		}
		lines[i] = key + " = " + value
		return true
	}
	return false
}

// A document is JSON, whose parts are named by paths such as "params.block.max_gas".
type document []byte

// at returns a part, or nothing if there is none.
func (d document) at(path string) document {
	for name := range strings.SplitSeq(path, ".") {
		var fields map[string]json.RawMessage
		if json.Unmarshal(d, &fields) != nil {
			return nil
		}
		d = document(fields[name])
	}
	return d
}

// text returns a part, without the quotes of a string.
func (d document) text(path string) string {
	part := d.at(path)
	var unquoted string
	if json.Unmarshal(part, &unquoted) != nil {
		return string(part)
	}
	return unquoted
}

// expect returns an error unless a part has the text of the wanted value.
func (d document) expect(path string, want any) error {
	if got := d.text(path); got != fmt.Sprint(want) {
		return fmt.Errorf("%s is %q, not \"%v\", in %.1000s", path, got, want, d)
	}
	return nil
}

// with returns a copy in which an existing part is the given string.
func (d document) with(path, value string) (document, error) {
	if path == "" {
		return json.Marshal(value)
	}
	var fields map[string]json.RawMessage
	if err := json.Unmarshal(d, &fields); err != nil {
		return nil, err
	}
	name, rest, _ := strings.Cut(path, ".")
	if fields[name] == nil {
		return nil, fmt.Errorf("there is no field %q", name)
	}
	part, err := document(fields[name]).with(rest, value)
	if err != nil {
		return nil, err
	}
	fields[name] = json.RawMessage(part)
	return json.Marshal(fields)
}
