package main

import (
	"context"
	"sync/atomic"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
)

// saveInterval is the number of blocks between two stored states. After a restart the node replays the rest.
const saveInterval = 4

// An application is the [chain.Application] of one node, for one run of that node.
type application struct {
	genesis chain.Genesis
	file    stateFile
	*snapshots
	// current is the state after the last block. The node needs no lock for it, but clients read balances meanwhile.
	current atomic.Pointer[state]
}

// openApplication resumes from the file, or from the first state if there is none.
func openApplication(o origin, file stateFile) (*application, error) {
	s, err := file.load(o.first)
	if err != nil {
		return nil, err
	}
	a := &application{genesis: o.genesis, file: file, snapshots: &snapshots{pieces: make(map[chain.Height][][]byte)}}
	a.current.Store(&s)
	return a, nil
}

// Last returns the height and the result of the last block that the state includes. It computes the
// hash anew, so that the node notices a state that is damaged or forged.
func (a *application) Last(context.Context) (chain.Height, chain.Result, error) {
	s := a.state()
	return s.Height, s.result(), nil
}

// Apply executes the next block. It fails only if the state cannot be stored.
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

// store makes a state durable, and offers it to other nodes as a snapshot.
func (a *application) store(s state) error {
	if err := a.file.save(s); err != nil {
		return err
	}
	return a.add(s)
}

func (a *application) state() state { return *a.current.Load() }
