# An image with only what a box needs. Build it from the project's root:
#   docker build -f deploy/box.Dockerfile -t boxnet-box .

FROM python:3.11 AS build
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /source
COPY . ./
RUN python -m deploy.box_wheel \
    && python -m venv --without-pip /opt/boxnet \
    && python -m pip --python /opt/boxnet/bin/python install --quiet \
        --constraint deploy/pins.txt dist/*.whl

FROM python:3.11-slim
# A new named volume takes its owner from the folder that it is mounted on.
RUN useradd --uid 10001 --user-group --create-home --no-log-init boxnet \
    && install -d -o boxnet -g boxnet -m 700 /data /invite
COPY --from=build /opt/boxnet /opt/boxnet
COPY deploy/compose/box.sh /opt/compose/
ENV PATH=/opt/boxnet/bin:$PATH PYTHONUNBUFFERED=1 BOXNET_DATA=/data
USER boxnet
WORKDIR /home/boxnet
CMD ["boxnet", "box", "--http", ":8080"]
