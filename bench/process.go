package main

import (
	"bufio"
	"encoding/json"
	"fmt"
	"math"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"time"
)

// process is a child that serves HTTP.
type process struct {
	command *exec.Cmd
	url     string
}

// start waits for the log line that gives the child's address.
func start(command *exec.Cmd) (*process, error) {
	log, err := command.StderrPipe()
	if err == nil {
		err = command.Start()
	}
	if err != nil {
		return nil, err
	}
	lines, said := bufio.NewScanner(log), ""
	for lines.Scan() {
		var entry struct{ Msg, URL string }
		if json.Unmarshal(lines.Bytes(), &entry) != nil || entry.Msg != "listening" {
			said = lines.Text()
			continue
		}
		go func() {
			for lines.Scan() {
				if strings.Contains(lines.Text(), `"ERROR"`) {
					fmt.Fprintln(os.Stderr, lines.Text())
				}
			}
		}()
		return &process{command: command, url: entry.URL}, nil
	}
	return nil, fmt.Errorf("%s ended before it listened: %w: %s", command.Path, command.Wait(), said)
}

func (p *process) kill() {
	_ = p.command.Process.Kill() // it may have ended already
	_ = p.command.Wait()
}

// procField reads a number from a file of Linux's /proc: the one that comes skip fields after a label.
func (p *process) procField(file, label string, skip int) float64 {
	text, _ := os.ReadFile(fmt.Sprintf("/proc/%d/%s", p.command.Process.Pid, file))
	_, rest, _ := strings.Cut(string(text), label)
	if fields := strings.Fields(rest); len(fields) > skip {
		if value, err := strconv.ParseFloat(fields[skip], 64); err == nil {
			return value
		}
	}
	return math.NaN()
}

// peakMB is the most memory that has been resident.
func (p *process) peakMB() float64 { return p.procField("status", "VmHWM:", 0) * 1024 / 1e6 }

func (p *process) cpuSeconds() float64 {
	const userTime, systemTime, tick = 11, 12, 10 * time.Millisecond // proc_pid_stat(5), counted from the state
	return (p.procField("stat", ") ", userTime) + p.procField("stat", ") ", systemTime)) * tick.Seconds()
}
