package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"iter"
	"text/tabwriter"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/command"
	"github.com/odontoceti-bft/odontoceti/wal"
)

func inspectCommand(ctx context.Context, flags *flag.FlagSet, args []string, stdout io.Writer) error {
	file := flags.String("config", "", "the config `file` of any validator of the committee")
	data := flags.String("data", "", "the `directory` to check (default: the config's data_dir)")
	if err := command.ParseFlags(flags, args, "config"); err != nil {
		return err
	}
	c, err := loadConfig(*file)
	if err != nil {
		return err
	}
	dir := cmp.Or(*data, c.dataDir)
	found, err := inspect(ctx, dir, c.committee)
	if err != nil {
		return err
	}
	commits := "none"
	if found.First > 0 {
		commits = fmt.Sprintf("%d to %d", found.First, found.Last)
	}
	table := tabwriter.NewWriter(stdout, 0, 0, 2, ' ', 0)
	fmt.Fprintf(table, "directory\t%s, intact\n", dir)
	fmt.Fprintf(table, "committee\t%q, fingerprint %v\n", c.committee.Params().Chain, c.committee.Fingerprint())
	fmt.Fprintf(table, "validator\t%d, signed up to round %d\n", found.Self, found.Round)
	fmt.Fprintf(table, "commits\t%s\n", commits)
	fmt.Fprintf(table, "stored\t%d blocks, %d transactions, %d bytes\n", found.Blocks, found.Transactions, found.Bytes)
	for _, e := range found.Evidence {
		fmt.Fprintf(table, "evidence\tvalidator %d signed round %d twice\n", e.First.Author, e.First.Round)
	}
	return table.Flush()
}

func inspect(ctx context.Context, dir string, committee *dag.Committee) (consensus.Inspection, error) {
	log, err := wal.Open(dir, wal.Options{ReadOnly: true})
	if errors.Is(err, wal.ErrLocked) {
		err = fmt.Errorf("%w: stop the validator first", err)
	}
	if err != nil {
		return consensus.Inspection{}, err
	}
	defer func() { _ = log.Close() }() // nothing was written
	if first, next := log.Bounds(); first == next {
		return consensus.Inspection{}, fmt.Errorf("%s has no records", dir)
	}
	found, err := consensus.Inspect(committee, interruptible{log, ctx})
	if err != nil {
		return found, fmt.Errorf("%s: %w", dir, err)
	}
	return found, nil
}

// interruptible lets a signal end the inspection of a long log.
type interruptible struct {
	consensus.Storage
	ctx context.Context
}

func (s interruptible) Read(from uint64) iter.Seq2[[]byte, error] {
	return func(yield func([]byte, error) bool) {
		for record, err := range s.Storage.Read(from) {
			err = cmp.Or(err, context.Cause(s.ctx))
			if more := yield(record, err); !more || err != nil {
				return
			}
		}
	}
}
