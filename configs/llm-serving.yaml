# Serving a language model with continuous batching.
# Reading a prompt takes the whole GPU. Writing an answer mostly waits for memory, which a batch does together.
#
#   qplan optimize configs/llm-serving.yaml --vary stations.gpu.replicas
#
# It leaves out the memory that each sequence needs, so `tokens` must be a batch that always fits. It also
# leaves out cached prefixes, prompts that are read in chunks, and the slower steps of a long context.
model: network
method: simulate
name: LLM serving

stations:
  - name: gpu
    replicas: 8
    balancer: least-requests
    tokens: 48   # the largest batch
    servers: 1   # the GPU's arithmetic, which prompts and answers take turns at

flows:
  - name: chat
    arrivals: {type: poisson, rate: 15/s}
    steps:
      - at: gpu
        steps:
          - {name: first_token, service: {type: lognormal, p50: 120ms, p99: 600ms}}
          - name: decode
            steps:
              # The answer comes in pieces of 20 tokens. A piece takes 400 ms on an idle GPU, and a full
              # batch makes 55 pieces a second, so each needs 18 ms of arithmetic.
              - repeat: {type: negative-binomial, mean: 12, variance: 110, min: 1}
                steps:
                  - delay: {type: constant, value: 382ms}
                  - service: {type: constant, value: 18ms}

targets:
  - first_token.elapsed_p99 <= 1.5s
  - chat.sojourn_p95 <= 25s
