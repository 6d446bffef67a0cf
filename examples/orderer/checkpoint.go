package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"strings"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// readCheckpoint verifies it too, since the Core would take an empty file for no
// checkpoint, and would not name the file of a bad one.
func readCheckpoint(file string, committee *dag.Committee) (consensus.Checkpoint, error) {
	data, err := os.ReadFile(file)
	if err != nil {
		return nil, err
	}
	_, _, err = consensus.Checkpoint(data).Verify(committee)
	if err == nil {
		return data, nil
	}
	if found := mistakenForCheckpoint(data, committee); found != "" {
		return nil, fmt.Errorf("%s is not a checkpoint: it is %s; "+
			"save the binary answer of /v1/commits/latest/checkpoint with curl -f -o", file, found)
	}
	return nil, fmt.Errorf("%s is not a checkpoint of this committee: %w", file, err)
}

// mistakenForCheckpoint names what data is instead, or is empty if it cannot tell. It
// quotes nothing but a server's error, since the file may be a key or a token.
func mistakenForCheckpoint(data []byte, committee *dag.Committee) string {
	if _, _, err := consensus.Certificate(data).Verify(committee); err == nil {
		return "a certificate"
	}
	if _, err := consensus.ParseCommit(committee, data); err == nil {
		return "a raw commit"
	}
	var answer struct{ Error, Certificate string }
	trimmed := bytes.TrimLeft(data, "\ufeff \t\r\n")
	isJSON := json.NewDecoder(bytes.NewReader(trimmed)).Decode(&answer) == nil
	switch kind, charset, _ := strings.Cut(http.DetectContentType(data), "; charset="); {
	case len(trimmed) == 0:
		return "empty"
	case answer.Error != "":
		return fmt.Sprintf("JSON with the error %.200q", answer.Error)
	case answer.Certificate != "":
		return "JSON with a certificate"
	case isJSON, json.Valid(trimmed):
		return "JSON"
	case strings.HasPrefix(charset, "utf-16"):
		return "UTF-16 text, as PowerShell's > writes"
	case kind == "text/html":
		return "a web page"
	case kind == "text/plain":
		return "text"
	case kind != "application/octet-stream":
		return "of the type " + kind
	}
	return ""
}
