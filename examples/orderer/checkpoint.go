package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
)

// A checkpoint is a verified one, with the index of its commit. The zero value stands for none.
type checkpoint struct {
	data  consensus.Checkpoint
	index consensus.Index
}

// readCheckpoint verifies it too, since the Core would take an empty file for no
// checkpoint, and would not name the file of a bad one.
func readCheckpoint(file string, committee *dag.Committee) (checkpoint, error) {
	data, err := os.ReadFile(file)
	if err != nil {
		return checkpoint{}, err
	}
	index, _, err := consensus.Checkpoint(data).Verify(committee)
	if err == nil {
		return checkpoint{data, index}, nil
	}
	if found := mistakenForCheckpoint(data, committee); found != "" {
		return checkpoint{}, fmt.Errorf("%s is not a checkpoint: it is %s; "+
			"save the binary answer of /v1/commits/latest/checkpoint with curl -f -o", file, found)
	}
	return checkpoint{}, fmt.Errorf("%s is not a checkpoint of this committee: %w", file, err)
}

// announce logs what a Core that has yet to run will do with the checkpoint. It reports whether
// the Core will skip ahead.
func (c checkpoint) announce(core *consensus.Core, logger *slog.Logger) (skips bool) {
	switch committed := core.Status().Committed; {
	case c.data == nil:
		return false
	case c.index <= committed:
		logger.Info("ignoring the checkpoint, since the log has come that far", "checkpoint", c.index, "committed", committed)
		return false
	default:
		logger.Info("skipping ahead to the checkpoint", "from", committed, "to", c.index)
		return true
	}
}

// confirm logs when the skip is on the disk. Until then the Core's lines show the old index.
func (c checkpoint) confirm(ctx context.Context, core *consensus.Core, logger *slog.Logger) {
	const interval = 10 * time.Millisecond
	for core.Status().Committed < c.index {
		if lifecycle.Pause(ctx, interval) != nil {
			return
		}
	}
	logger.Info("reached the checkpoint; later starts do not need it", "committed", c.index)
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
