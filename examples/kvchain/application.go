package main

import (
	"context"
	"sync"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// saveInterval is the number of blocks between two stored states. After a restart the
// node replays the rest.
const saveInterval = 4

func newGenesis(name string, validators []chain.Validator) chain.Genesis {
	return chain.Genesis{Validators: validators, Params: dag.Params{Chain: name, MaxTransactionBytes: maxTransactionBytes}}
}

// An application is the [chain.Application] of one node, from a start to a stop.
type application struct {
	genesis chain.Genesis
	file    stateFile

	mu      sync.Mutex
	current state
	changed chan struct{} // closed and replaced with current
}

// openApplication resumes from the file, or from the first state if there is none.
func openApplication(genesis chain.Genesis, first state, file stateFile) (*application, error) {
	s, err := file.load(first)
	if err != nil {
		return nil, err
	}
	return &application{genesis: genesis, file: file, current: s, changed: make(chan struct{})}, nil
}

// Last hashes the state anew, so the node notices one that is damaged or forged.
func (a *application) Last(context.Context) (chain.Height, chain.Result, error) {
	s := a.state()
	return s.Height, s.result(), nil
}

func (a *application) Apply(_ context.Context, block *chain.Block) (chain.Result, error) {
	next, _ := a.state().apply(a.genesis, block)
	if next.Height%saveInterval == 0 {
		if err := a.file.save(next); err != nil {
			return chain.Result{}, err
		}
	}
	a.mu.Lock()
	close(a.changed)
	a.current = next
	a.changed = make(chan struct{})
	a.mu.Unlock()
	return next.result(), nil
}

func (a *application) state() state {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.current
}

// await returns the first state that it finds ready.
func (a *application) await(ctx context.Context, ready func(state) bool) (state, error) {
	for {
		a.mu.Lock()
		s := a.current
		changed := a.changed
		a.mu.Unlock()
		if ready(s) {
			return s, nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return s, context.Cause(ctx)
		}
	}
}
