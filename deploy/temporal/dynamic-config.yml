# At its default of 20 a second, each step waits about 50 ms for the server.
history.transferProcessorMaxPollRPS:
  - value: 2000
