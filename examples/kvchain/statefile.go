package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
)

// A stateFile is the path of one stored state.
type stateFile string

// save replaces the file in one step, so a crash leaves either the old state or the new one. It also syncs the
// directory, because a node that has restored a snapshot has no blocks from which to rebuild that state.
func (f stateFile) save(s state) error {
	draft, err := os.Create(string(f) + ".new")
	if err != nil {
		return err
	}
	if err := errors.Join(json.NewEncoder(draft).Encode(s), draft.Sync(), draft.Close()); err != nil {
		return err
	}
	if err := os.Rename(draft.Name(), string(f)); err != nil || runtime.GOOS == "windows" { // Windows cannot sync a directory.
		return err
	}
	dir, err := os.Open(filepath.Dir(string(f)))
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

// load returns the stored state, or first if there is none.
func (f stateFile) load(first state) (state, error) {
	data, err := os.ReadFile(string(f))
	if errors.Is(err, os.ErrNotExist) {
		return first, nil
	}
	var s state
	if err == nil {
		err = json.Unmarshal(data, &s)
	}
	if err != nil {
		return state{}, fmt.Errorf("reading the state in %s: %w", f, err)
	}
	return s, nil
}
