package main

import (
	"context"
	"sync/atomic"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
)

// saveInterval is the number of blocks between two stored states. After a restart the node replays the rest.
const saveInterval = 4

// An application is the [chain.Application] and [chain.Snapshotter] of one node, from a start to a stop.
type application struct {
	genesis chain.Genesis
	file    stateFile
	*shelf
	// The node's calls never overlap. So current is atomic only for others, who read balances.
	current atomic.Pointer[state]
}

// openApplication resumes from the file, or from the first state if there is none.
func openApplication(o origin, file stateFile) (*application, error) {
	s, err := file.load(o.first)
	if err != nil {
		return nil, err
	}
	a := &application{genesis: o.genesis, file: file, shelf: &shelf{pieces: make(map[chain.Height][][]byte)}}
	a.current.Store(&s)
	return a, nil
}

// Last hashes the state anew, so the node notices one that is damaged or forged.
func (a *application) Last(context.Context) (chain.Height, chain.Result, error) {
	s := a.state()
	return s.Height, s.result(), nil
}

func (a *application) Apply(_ context.Context, block *chain.Block) (chain.Result, error) {
	next := a.state().apply(a.genesis, block)
	if next.Height%saveInterval == 0 {
		if err := a.store(next); err != nil {
			return chain.Result{}, err
		}
	}
	a.current.Store(&next)
	return next.result(), nil
}

// store makes a state durable, and offers it to other nodes.
func (a *application) store(s state) error {
	if err := a.file.save(s); err != nil {
		return err
	}
	return a.add(s)
}

func (a *application) state() state { return *a.current.Load() }
