package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
)

// A request is one transaction. Its sender and its number identify it.
//
// The service does not check who sent a transaction. Unless all who may submit trust each
// other, add a signature here and check it in apply.
type request struct {
	Sender string `json:"sender"`
	// Number rises with each request. A sender has only one request under way at a time, and
	// a program that needs more uses several names.
	Number uint64 `json:"number"`
	Amount int32  `json:"amount"`
}

func (r request) encode() []byte {
	tx, _ := json.Marshal(r) // strings and numbers always encode
	return tx
}

// A ledger is all that a reader must remember.
type ledger struct {
	// Index is the last commit that has been applied.
	Index uint64 `json:"index"`
	// Numbers has each sender's last number. It grows with the senders, not with the requests.
	Numbers map[string]uint64 `json:"numbers"`
	Total   int64             `json:"total"`
}

// apply depends on nothing but the ledger and tx, so every reader comes to the same total.
func (l *ledger) apply(tx []byte) {
	var r request
	if err := json.Unmarshal(tx, &r); err != nil || r.Sender == "" {
		return // anybody may submit anything, and a reader must get past it
	}
	// A copy can come late, even after the sender's next request. Its number is then lower.
	if r.Number <= l.Numbers[r.Sender] {
		return
	}
	l.Numbers[r.Sender] = r.Number
	l.Total += int64(r.Amount)
}

// loadLedger returns an empty ledger if there is no file.
func loadLedger(file string) (*ledger, error) {
	data, err := os.ReadFile(file)
	if errors.Is(err, fs.ErrNotExist) {
		return &ledger{Numbers: make(map[string]uint64)}, nil
	}
	if err != nil {
		return nil, err
	}
	var l ledger
	if err := json.Unmarshal(data, &l); err != nil {
		return nil, fmt.Errorf("%s is not a ledger: %w", file, err)
	}
	if l.Numbers == nil {
		return nil, fmt.Errorf("%s is not a ledger: it has no numbers", file)
	}
	return &l, nil
}

// save replaces the file in one step, so a crash leaves the old ledger or the new one. Either
// is right, because each has its own index. With a database, use one transaction instead.
func (l *ledger) save(file string) error {
	draft, err := os.Create(file + ".new")
	if err != nil {
		return err
	}
	err = json.NewEncoder(draft).Encode(l)
	if err := errors.Join(err, draft.Sync(), draft.Close()); err != nil {
		return err
	}
	return os.Rename(draft.Name(), file)
}
