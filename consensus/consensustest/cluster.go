// Package consensustest runs a whole committee inside a test, on an in-memory
// network with in-memory logs. Within [testing/synctest.Test] it runs in virtual
// time, so timeouts and outages cost no waiting:
//
//	synctest.Test(t, func(t *testing.T) {
//		cluster := consensustest.New(t, 6, consensustest.Options{})
//		index, err := cluster.Core(0).SubmitWait(t.Context(), []byte("hello"))
//		...
//	})
package consensustest

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"testing"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
	"github.com/odontoceti-bft/odontoceti/transport"
	"github.com/odontoceti-bft/odontoceti/wal"
)

// A Cluster is a committee of validators, which are numbered from 0. Its methods are safe for
// concurrent use. Core, Start and Stop can fail the test, so call them on the test's goroutine.
type Cluster struct {
	t       testing.TB
	options Options
	cast    dagtest.Cast
	network *transport.Memory

	mu         sync.Mutex
	validators []validator
}

type validator struct {
	log  *wal.Memory
	core *consensus.Core
	stop func() error // nil while stopped
}

// New starts n validators, and stops them when the test ends. The test fails if a validator has met
// an error that [Cluster.Stop] has not returned.
func New(t testing.TB, n int, options Options) *Cluster {
	t.Helper()
	cast, err := options.cast(n)
	if err != nil {
		t.Fatal(err)
	}
	c := &Cluster{t: t, options: options, cast: cast, network: transport.NewMemory(), validators: make([]validator, n)}
	t.Cleanup(c.stopAll)
	for i := range n {
		c.validators[i].log = wal.NewMemory()
		c.Start(i)
	}
	return c
}

func (c *Cluster) stopAll() {
	for i := range c.validators {
		if err := c.Stop(i); err != nil {
			c.t.Errorf("validator %d: %v", i, err)
		}
	}
}

// Committee returns the cluster's committee.
func (c *Cluster) Committee() *dag.Committee { return c.cast.Committee }

// Core returns the latest Core of validator i, whether or not it is running. Each [Cluster.Start]
// makes a new Core, so call Core again after a restart.
func (c *Cluster) Core(i int) *consensus.Core {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.validator(i).core
}

func (c *Cluster) validator(i int) *validator {
	if i < 0 || i >= len(c.validators) {
		c.t.Fatalf("there is no validator %d among %d", i, len(c.validators))
	}
	return &c.validators[i]
}

// Start restarts the stopped validator i from its log, as a new Core.
func (c *Cluster) Start(i int) {
	c.t.Helper()
	c.mu.Lock()
	defer c.mu.Unlock()
	v := c.validator(i)
	if v.stop != nil {
		c.t.Fatalf("validator %d has not been stopped", i)
	}
	if err := c.start(i, v); err != nil {
		c.t.Fatalf("validator %d: %v", i, err)
	}
}

func (c *Cluster) start(i int, v *validator) error {
	storage, closeStorage, err := c.openStorage(i)
	if err != nil {
		return fmt.Errorf("opening its storage: %w", err)
	}
	release := closeStorage
	defer func() { // also if Configure ends the test
		if v.stop != nil {
			return
		}
		if err := release(); err != nil {
			c.t.Errorf("validator %d: %v", i, err)
		}
	}()
	endpoint, err := c.network.Open(c.cast.Member(dag.Author(i)).Key)
	if err != nil {
		return err
	}
	release = func() error { return errors.Join(closeStorage(), endpoint.Close()) }
	config := consensus.Config{Committee: c.cast.Committee, Signer: c.cast.Keys[i], Transport: endpoint, Storage: storage}
	if c.options.Configure != nil {
		c.options.Configure(i, &config)
	}
	core, err := consensus.New(config)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(context.Background())
	result := make(chan error, 1)
	go func() { result <- core.Run(ctx) }()
	v.core = core
	v.stop = func() error {
		cancel()
		err := <-result
		if closeErr := release(); closeErr != nil {
			return errors.Join(err, closeErr)
		}
		return err
	}
	if c.options.OpenStorage != nil {
		// Cleanups run last first, and it may have added one, as t.TempDir does.
		c.t.Cleanup(c.stopAll)
	}
	return nil
}

func (c *Cluster) openStorage(i int) (storage consensus.Storage, closeStorage func() error, err error) {
	storage = c.validators[i].log
	if c.options.OpenStorage != nil {
		storage, err = c.options.OpenStorage(i)
	}
	closeStorage = func() error {
		closer, ok := storage.(io.Closer)
		if !ok {
			return nil
		}
		if err := closer.Close(); err != nil {
			return fmt.Errorf("closing its storage: %w", err)
		}
		return nil
	}
	return storage, closeStorage, err
}

// Stop stops validator i, and returns any error from its Run or from closing its storage. It does
// nothing if the validator is stopped already. Call it before [Cluster.Start] even if the
// validator's Run has failed.
func (c *Cluster) Stop(i int) error {
	if stop := c.takeStop(i); stop != nil {
		return stop()
	}
	return nil
}

func (c *Cluster) takeStop(i int) (stop func() error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	v := c.validator(i)
	stop = v.stop
	v.stop = nil
	return stop
}

// Partition cuts the given validators off from the others. They can still reach each other. It
// replaces any earlier partition, so a call without arguments heals the network.
func (c *Cluster) Partition(side ...int) {
	side = slices.Clone(side)
	inside := func(key crypto.PublicKey) bool {
		a, _ := c.cast.Author(key)
		return slices.Contains(side, int(a))
	}
	c.network.SetFilter(func(from, to crypto.PublicKey) bool { return inside(from) == inside(to) })
}
