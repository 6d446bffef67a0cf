package chain

import (
	"context"
	"errors"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/meter"
)

// A timedApplication tells a meter of each block.
type timedApplication struct {
	application
	meter *meter.Meter
}

func (a timedApplication) Apply(ctx context.Context, block *format.Block) (format.Result, error) {
	a.meter.ApplyBegins()
	defer a.meter.ApplyEnded(block)
	return a.application.Apply(ctx, block)
}

// A countedSource tells a meter of its answers to transactions.
type countedSource struct {
	Source
	index int
	meter *meter.Meter
}

func countedSources(sources []Source, m *meter.Meter) []Source {
	counted := make([]Source, len(sources))
	for i, source := range sources {
		counted[i] = countedSource{Source: source, index: i, meter: m}
	}
	return counted
}

func (s countedSource) Submit(ctx context.Context, tx []byte) error {
	answer := s.Source.Submit(ctx, tx)
	// That a client has gone away says nothing about the source.
	if answer == nil || !errors.Is(ctx.Err(), context.Canceled) {
		s.meter.Submitted(s.index, answer)
	}
	return answer
}
