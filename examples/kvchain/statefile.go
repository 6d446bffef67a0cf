package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
)

// A stateFile is the path of one stored state. To restore a snapshot, save it there
// while the node is down.
type stateFile string

// save replaces the file whole. A crash may undo the rename, which costs only a
// longer replay, since no block is released.
func (f stateFile) save(s state) error {
	draft, err := os.Create(string(f) + ".new")
	if err != nil {
		return err
	}
	if err := errors.Join(json.NewEncoder(draft).Encode(s), draft.Sync(), draft.Close()); err != nil {
		return err
	}
	return os.Rename(draft.Name(), string(f))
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
